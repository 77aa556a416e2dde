"""Opened evidence: what formats and disks fill in, and what everything else reads."""

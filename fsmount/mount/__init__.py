"""Serves a tree through FUSE, and talks to mounts that are already there."""

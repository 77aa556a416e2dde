"""What fsmount says about evidence: timelines, a description, and the verdict on its hashes."""

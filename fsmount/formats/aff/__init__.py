"""Classic AFF: single files, AFD folders, and AFM metadata beside raw files."""

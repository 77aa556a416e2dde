"""Copies entries out of evidence into a folder, and lists what became of each."""

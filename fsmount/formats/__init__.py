"""Evidence formats. Each reads its files into a Container; opening.py says which one does."""

"""Evidence formats. Each reads its files into a Container; detect.py says which one does."""

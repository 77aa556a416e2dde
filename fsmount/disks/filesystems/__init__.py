"""One module for each file system. Nothing outside it knows which one it is dealing with."""

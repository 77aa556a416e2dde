"""Files that their file system has compressed."""

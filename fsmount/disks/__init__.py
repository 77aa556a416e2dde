"""What is inside a disk image: a stream goes in, and a tree comes out."""

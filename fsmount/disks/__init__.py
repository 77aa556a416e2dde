"""Partitions and file systems inside a disk image, read by The Sleuth Kit from our streams."""

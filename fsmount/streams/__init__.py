"""Streams: bytes by offset, with no cursor, made of other streams."""

"""The first bytes of each kind of segment file."""

E01_MAGIC = b"EVF\x09\r\n\xff\0"
EX01_MAGIC = b"EVF2\r\n\x81\0"
L01_MAGIC = b"LVF\x09\r\n\xff\0"
LX01_MAGIC = b"LEF2\r\n\x81\0"

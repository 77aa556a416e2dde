"""Cellebrite CLBX: a ZIP of a device's files, with their metadata in MessagePack tables."""

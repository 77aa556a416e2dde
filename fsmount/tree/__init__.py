"""Trees: named entries with typed metadata. Every format yields one; every consumer reads one."""

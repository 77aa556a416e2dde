"""`-o index=DIR`: what opening found out, kept for the next time. docs/index.md has its format."""

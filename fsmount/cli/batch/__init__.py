"""`fsmount batch`: one command over many sources, each in a process of its own."""

"""Puts fsmount where mount(8), systemd, man and the shell look for it."""

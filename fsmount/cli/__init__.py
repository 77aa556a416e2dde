"""The commands: arguments in, messages out.

Each imports the rest of fsmount only when it runs, so that `--help` is quick.
"""

"""The commands. Each is a function of its own name, or a module with `HELP` and `COMMANDS`.

`--help` loads every module here, so a command imports what is slow to load only when it runs.
"""

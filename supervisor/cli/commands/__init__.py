"""The commands. Each is a function or a `group`, under the name that the user types.

`--help` loads every module here, so a command imports what is slow to load only when it runs.
"""

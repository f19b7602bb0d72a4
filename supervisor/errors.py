"""Errors that a command reports as one message, without a traceback."""


class InputError(Exception):
    """The user's file or option is wrong: exit status 2. Name the place, the cause and the mend."""


class RunError(Exception):
    """The input is sound but the work cannot be done, as with a port in use: exit status 1."""

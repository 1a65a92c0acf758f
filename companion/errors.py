"""Errors that users are meant to read."""


class InputError(ValueError):
    """Bad input or setup. The message gives the file, the place, the cause and the cure."""

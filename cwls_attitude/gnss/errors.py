"""The error that stands for bad input rather than a bug."""


class InputError(ValueError):
    """A file, message or setting cannot be used. The text names the cause, for users to read."""

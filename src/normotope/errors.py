"""The errors that a caller can cause."""


class InputError(ValueError):
    """A problem, option or file that cannot be used. The message names the cause."""


class UnsupportedOperationError(InputError):
    """A function uses an operation that has no sound rule here. The message names it."""

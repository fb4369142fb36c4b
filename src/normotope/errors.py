"""The errors that a caller can cause."""


class InputError(ValueError):
    """A problem, option or file that cannot be used. The message names the cause."""


class UnsupportedOperationError(InputError):
    """A function uses an operation that has no sound rule here. The message names it."""


def jump_message(name: str) -> str:
    return (
        f"'{name}' can jump, so it is not supported. Use abs, min and max for a kink or a "
        "saturation, and tanh for a switch"
    )

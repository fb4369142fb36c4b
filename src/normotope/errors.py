"""The errors that a caller can cause."""


class InputError(ValueError):
    """A problem, option or file that cannot be used. The message names the cause."""


class UnsupportedOperationError(InputError):
    """A function uses an operation that has no sound rule here. The message names it."""


def non_smooth_message(name: str) -> str:
    return (
        f"'{name}' is not smooth, so the dynamics cannot use it. Smooth it, for example with "
        "tanh for a saturation or a switch, or with sqrt(x**2 + 1e-4) for abs"
    )

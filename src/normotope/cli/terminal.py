"""Exit codes, printing, and the progress line."""

import os
import shutil
import sys
import time
from enum import IntEnum
from typing import Self, TextIO

_SECONDS_BETWEEN_LOG_LINES = 5.0


class Exit(IntEnum):
    """What the command tells a script."""

    SUCCESS = 0
    FALSIFIED = 1
    BAD_INPUT = 2
    INCONCLUSIVE = 3
    INTERNAL_ERROR = 70


def say(text: str, stream: TextIO | None = None) -> None:
    """Print a line. Text from a model file cannot send control codes to the terminal."""
    shown = "".join(c if c.isprintable() or c == "\n" else repr(c)[1:-1] for c in text)
    _write(shown + "\n", stream or sys.stdout)


def _write(text: str, stream: TextIO) -> None:
    try:
        stream.write(text)
        stream.flush()
    except BrokenPipeError:
        # The reader, such as `head`, has gone. That must not change the exit code.
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())


class Progress:
    """Progress on standard error: one changing line on a terminal, occasional lines in a log."""

    def __init__(self) -> None:
        self._live = sys.stderr.isatty() and os.environ.get("TERM") != "dumb"
        self._started = time.monotonic()
        self._next_line = 0.0

    def __call__(self, message: str) -> None:
        elapsed = time.monotonic() - self._started
        line = f"[{elapsed:5.1f} s] {message}"
        if self._live:
            _write("\r\x1b[K" + line[: shutil.get_terminal_size().columns - 1], sys.stderr)
        elif elapsed >= self._next_line:
            self._next_line = elapsed + _SECONDS_BETWEEN_LOG_LINES
            say(line, sys.stderr)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._live:
            _write("\r\x1b[K", sys.stderr)

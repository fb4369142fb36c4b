"""Run a command, and turn every way in which it can end into the right exit code.

Left alone, Python exits with 1 after any exception, and scripts read that as "spec falsified".
"""

import gc
import os
import sys
import traceback
from collections.abc import Sequence
from contextlib import suppress

from normotope.cli.arguments import build_parser, result_folder
from normotope.cli.earlier import EarlierResult
from normotope.cli.signals import interruptible, uninterrupted
from normotope.cli.terminal import Exit, complain, forgiving_streams
from normotope.errors import InputError


def main(argv: Sequence[str] | None = None) -> int:
    """The entry point. Returns the exit code."""
    code = _guarded(argv)
    # Looked up, as a command that never loaded this module has left nothing behind.
    running = sys.modules.get("normotope.arithmetic.running")
    if argv is None and running and running.work_is_left_behind():
        os._exit(code)  # All is saved and flushed, and a compilation must not outlast the budget.
    if argv is None:
        gc.freeze()  # The process ends here, and a last collection would only delay that.
    return code


def _guarded(argv: Sequence[str] | None) -> int:
    with forgiving_streams(), interruptible():
        earlier = None
        try:
            earlier = EarlierResult(result_folder(argv))
            return _run(argv)
        except BaseException as failure:
            with uninterrupted():
                code = _exit_code(failure)
                with suppress(Exception):  # Even a message can fail, for want of memory.
                    _explain(failure)
                with suppress(Exception):
                    if earlier:
                        earlier.retire()
            return code


def _run(argv: Sequence[str] | None) -> int:
    try:
        arguments = vars(build_parser().parse_args(argv))
    except SystemExit as stop:
        if stop.code:
            raise _UsageError from None
        return Exit.SUCCESS  # After --help or --version.
    # Imported here, so that --help is instant and a broken installation is caught.
    from normotope.cli import commands

    return int(getattr(commands, arguments.pop("command"))(**arguments))


class _UsageError(InputError):
    """A command line that argparse has refused, and explained."""


def _exit_code(failure: BaseException) -> Exit:
    if isinstance(failure, InputError):
        return Exit.BAD_INPUT
    if isinstance(failure, KeyboardInterrupt | MemoryError):
        return Exit.INCONCLUSIVE
    return Exit.INTERNAL_ERROR


def _explain(failure: BaseException) -> None:
    if isinstance(failure, KeyboardInterrupt):
        complain("normotope: interrupted")
    elif isinstance(failure, MemoryError):
        complain("normotope: out of memory. Lower --max-pieces or raise --tolerance.")
    elif not isinstance(failure, InputError):
        complain(*"".join(traceback.format_exception(failure)).splitlines())
        complain("normotope: internal error. This is a bug, not a verdict on the model.")
    elif not isinstance(failure, _UsageError):
        complain(f"normotope: error: {failure}")

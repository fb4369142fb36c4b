"""Run a command, and turn every way in which it can end into the right exit code."""

import io
import sys
import traceback
from collections.abc import Sequence

from normotope.cli.arguments import build_parser
from normotope.cli.terminal import Exit, say
from normotope.errors import InputError


def main(argv: Sequence[str] | None = None) -> int:
    """The entry point. Returns the exit code."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")  # A Greek name on an ASCII terminal.
    arguments = vars(build_parser().parse_args(argv))
    try:
        # Imported here, so that --help is instant and a broken installation is caught below.
        from normotope.cli import commands

        return int(getattr(commands, arguments.pop("command"))(**arguments))
    except InputError as error:
        say(f"normotope: error: {error}", sys.stderr)
        return Exit.BAD_INPUT
    except KeyboardInterrupt:
        say("normotope: interrupted", sys.stderr)
        return Exit.INCONCLUSIVE
    except MemoryError:
        say("normotope: out of memory. Lower --max-pieces or raise --tolerance.", sys.stderr)
        return Exit.INCONCLUSIVE
    except Exception:
        # Left alone, Python would exit with 1, which scripts read as "spec falsified".
        traceback.print_exc()
        say("normotope: internal error. This is a bug, not a verdict on the model.", sys.stderr)
        return Exit.INTERNAL_ERROR

"""Tell another tool's file by its content, without loading the readers."""

import re
from pathlib import Path

from normotope.errors import InputError
from normotope.readers.expressions.characters import without_invisible
from normotope.readers.modelfile.document import read_text

_BEGINNINGS = {
    "SpaceEx": re.compile(r"\s*<[?!a-zA-Z]"),
    "Flow*": re.compile(r"\s*(?:continuous|hybrid)\s+reachability\b", re.IGNORECASE),
    "configuration": re.compile(
        r"(?=\s*[\w-]+\s*=).*^[ \t]*initially\s*=", re.DOTALL | re.MULTILINE
    ),
}
_COMMENT = re.compile(r"(?:#|//)[^\n]*|/\*.*?(?:\*/|(?P<open>\Z))", re.DOTALL)


def is_foreign(path: Path) -> bool:
    """The content decides, as a model file may have any name. A pipe is left unread."""
    try:
        return path.is_file() and tool_of(read_text(path, legacy=True)) is not None
    except (InputError, OSError):
        return False


def tool_of(text: str) -> str | None:
    text = without_comments(without_invisible(text))
    return next((tool for tool, start in _BEGINNINGS.items() if start.match(text)), None)


def without_comments(text: str) -> str:
    """Lines keep their numbers. A comment that is never closed stays, to be refused."""
    return _COMMENT.sub(
        lambda found: " " + "\n" * found[0].count("\n") if found["open"] is None else found[0], text
    )

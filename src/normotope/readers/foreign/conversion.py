"""Convert another tool's file, and read the outcome."""

import re
import textwrap
from pathlib import Path
from typing import NamedTuple

from normotope.errors import InputError
from normotope.readers.foreign.automaton import Automaton
from normotope.readers.foreign.flowstar import read_flowstar
from normotope.readers.foreign.recognition import tool_of
from normotope.readers.foreign.spaceex import read_spaceex
from normotope.readers.foreign.strictness import close_boundaries
from normotope.readers.foreign.writing import model_text
from normotope.readers.modelfile import parse_problem
from normotope.readers.modelfile.document import MAX_BYTES, read_text
from normotope.systems.problem import Problem
from normotope.text import one_line

_COMMENT = textwrap.TextWrapper(100, "# - ", "#   ", break_on_hyphens=False)


class Conversion(NamedTuple):
    """The text of a model file. The `cautions` are the notes that bear on what a verdict means."""

    text: str
    notes: tuple[str, ...]
    cautions: tuple[str, ...]


def load_foreign(path: Path, config: Path | None = None) -> tuple[Problem, Conversion]:
    """The problem that the converted text states. Its results save that text."""
    conversion = convert(path, config)
    try:
        return parse_problem(conversion.text), conversion
    except InputError as error:
        raise InputError(f"{path}: once converted, {error}") from None


def convert(path: Path, config: Path | None = None) -> Conversion:
    """Read a SpaceEx or Flow* file. An `InputError` names the file, the line and what to change."""
    try:
        text = read_text(path, legacy=True)
        tool = tool_of(text)
        if tool == "configuration":
            raise InputError("this is a SpaceEx configuration; name the .xml file that it is for")
        if tool is None:
            raise InputError(
                "this is neither SpaceEx's XML nor a Flow* model, which starts with "
                "'continuous reachability' or 'hybrid reachability'"
            )
        if config is not None and tool != "SpaceEx":
            raise InputError("only a SpaceEx .xml file takes a configuration")
        automaton = read_spaceex(text, path, config) if tool == "SpaceEx" else read_flowstar(text)
        return _finish(automaton, path, tool)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _finish(automaton: Automaton, path: Path, tool: str) -> Conversion:
    close_boundaries(automaton)
    notes, cautions = _remarks(automaton)
    header = [f"# Converted from the {tool} file {one_line(path.name)}."]
    for remark in notes + cautions:
        header += _COMMENT.wrap(remark)
    text = "\n".join([*header, model_text(automaton, path)])
    if len(text.encode()) > MAX_BYTES:
        raise InputError(f"as a model file, it is past the limit of {MAX_BYTES} bytes")
    return Conversion(text, notes, cautions)


def _remarks(automaton: Automaton) -> tuple[tuple[str, ...], tuple[str, ...]]:
    notes, cautions, modes = automaton.notes, automaton.cautions, automaton.modes.values()
    used = {*automaton.box, *automaton.known, *automaton.disturbances, *automaton.definitions}
    if renamed := [f"{old} is {new}" for old, new in automaton.renamed.items() if new in used]:
        notes.append(f"renamed: {', '.join(renamed[:8])}{', ...' * (len(renamed) > 8)}")
    regions = [each for mode in modes for region in mode.avoid for each in region]
    if thin := next((each for each in regions if each.sign == "=="), None):
        notes.append(
            f"{thin.where}: a forbidden set with an equality can be proved clear, but a run that "
            "meets it leaves the verdict unknown; give it some width"
        )
    if automaton.is_enclosure:
        cautions.append(
            "so the model may have more runs than the file: its tube and 'verified' hold for the "
            "file, but a counterexample may not, and so leaves the verdict unknown"
        )
    return _merged(notes), _merged(cautions)


def _merged(remarks: list[str]) -> tuple[str, ...]:
    """Each remark once, with the lines that it is about."""
    lines: dict[str, set[int]] = {}
    for remark in map(one_line, remarks):
        if found := re.fullmatch(r"line ([0-9]+): (.*)", remark):
            lines.setdefault(found[2], set()).add(int(found[1]))
        else:
            lines.setdefault(remark, set())
    return tuple(
        f"line{'s' * (len(some) > 1)} {', '.join(map(str, sorted(some)))}: " * bool(some) + text
        for text, some in lines.items()
    )

"""`verify`: checks a saved result against its certificate, without solver, search or JAX."""

from __future__ import annotations

import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from numbers import Integral
from pathlib import Path

import numpy as np

from normotope.arithmetic.environment import check_environment
from normotope.arithmetic.running import SERIAL_BLAS
from normotope.errors import InputError
from normotope.proof.audit import first_false_claim
from normotope.proof.claims import derive
from normotope.proof.replay import replay
from normotope.readers.modelfile import parse_problem
from normotope.results import storage
from normotope.results.certificates import DAMAGE, Archive
from normotope.sets.norms import get_norm
from normotope.text import one_line

_FILES = (storage.ARRAY_FILE, storage.SUMMARY_FILE, storage.CERTIFICATE_FILE)
_DAMAGED_RESULT = "the result is damaged: "
_MOST_CHARACTERS = 1000
#: Unpacked. It has room for the most rows that a certificate may prove.
MOST_RESULT_BYTES = 2**33


@dataclass(frozen=True)
class Verification:
    """True if all that a result states is proved. Otherwise `message` names the first failure."""

    proved: bool
    message: str

    def __bool__(self) -> bool:
        return self.proved


def verify(path: str | os.PathLike[str], *, jobs: int | None = None) -> Verification:
    """Derive again every bound, margin, verdict and counterexample of the result in a folder.

    Raises:
        InputError: if there is no certificate.
    """
    if jobs is not None and not (isinstance(jobs, Integral) and jobs > 0):
        raise InputError(f"jobs must be a whole number from 1, not {jobs!r}")
    folder = Path(path)
    if folder.name in _FILES and folder.is_file():
        folder = folder.parent
    file = folder / storage.CERTIFICATE_FILE
    if not os.path.isdir(folder):
        raise InputError(f"{folder}: no such folder. Give the one that holds {file.name}.")
    if not os.path.isfile(file):
        raise InputError(
            f"{folder}: no certificate here ({file.name} is missing). To save one, run "
            "`normotope reach` with --certificate, or `reach` with certificate=True."
        )
    check_environment()
    try:
        with SERIAL_BLAS, np.errstate(all="ignore"):
            return Verification(True, _prove(folder, jobs))
    except _NotProvedError as fault:
        return Verification(False, f"NOT proved: {one_line(str(fault)).removesuffix('.')}.")


class _NotProvedError(Exception):
    pass


@contextmanager
def _blaming(culprit: str) -> Iterator[None]:
    try:
        yield
    except DAMAGE as error:
        cause = f"{error} is missing" if isinstance(error, KeyError) else str(error)
        raise _NotProvedError(culprit + (cause or "out of memory")[:_MOST_CHARACTERS]) from error


def _prove(folder: Path, jobs: int | None) -> str:
    """What is proved, in words."""
    with _blaming(""):
        summary, arrays = storage.read_result(folder, MOST_RESULT_BYTES)
    with _blaming(_DAMAGED_RESULT):
        model, name, times = summary["model"], summary["name"], np.unique(arrays["t"])
        norm, files = get_norm(summary["norm"]), storage.unpack_files(arrays)
    with _blaming("the saved model cannot be read: "):
        problem = None if model is None else parse_problem(model, files=files)
    with (
        _blaming("the certificate is damaged, or is not of this result: "),
        (folder / storage.CERTIFICATE_FILE).open("rb") as file,
    ):
        archive = Archive(file)
        if (problem := problem or archive.problem(name)) is None:
            raise _NotProvedError("the result holds neither a model nor a graph")
        cover, refutations = (
            replay(problem, norm, archive.program(), jobs),
            archive.refutations(problem),
        )
    with _blaming(""):
        claims = derive(problem, cover, times, refutations, norm)
    with _blaming(_DAMAGED_RESULT):
        if fault := first_false_claim(problem, claims, norm, summary, arrays):
            raise _NotProvedError(fault)
    source = "saved graph" if model is None else "saved model"
    short = "" if claims.complete else f", short of the horizon {problem.horizon:g}"
    spec = {None: "", "unknown": ". The spec is undecided"}.get(
        claims.verdict, f", and that the spec is {claims.verdict}"
    )
    return f"Proved from the {source}: every bound up to t = {times[-1]:g}{short}{spec}."

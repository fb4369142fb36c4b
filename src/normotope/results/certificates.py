"""The file ``certificate.npz``. ``docs/certificates.md`` states its format.

It is read as hostile input: sizes are checked before anything is unpacked, and it holds nothing but
JSON and arrays of doubles and integers.
"""

from __future__ import annotations

import io
import json
import math
import shutil
import tempfile
import threading
import weakref
import zipfile
import zlib
from collections.abc import Iterable, Mapping, Sequence
from functools import partial
from pathlib import Path
from tokenize import TokenError
from typing import IO, Any

import numpy as np

from normotope.errors import InputError
from normotope.proof.derivation import Operation
from normotope.proof.records import Record, Stored
from normotope.proof.refutation import Refutation, SingleRun
from normotope.readers import traced
from normotope.results.storage import without_repeats
from normotope.systems.problem import Problem

FORMAT_VERSION = 1
#: Limits in bytes, unpacked: on the file, on one record, and on the header.
MOST_BYTES, MOST_RECORD_BYTES, MOST_HEADER_BYTES = 2**34, 2**29, 2**26
# Proposals are nearly random digits, so an entry that packs far smaller than this is padding.
_MOST_PACKING, _FREELY_PACKED = 200, 2**24
#: What reading a damaged file can raise, in any of its layers.
DAMAGE = (
    OSError,
    EOFError,
    ValueError,
    TypeError,
    LookupError,
    ArithmeticError,
    AttributeError,
    RuntimeError,
    SyntaxError,
    MemoryError,
    TokenError,
    zipfile.BadZipFile,
    zlib.error,
)


class Certificate:
    """The bytes of a certificate. Large ones wait in a temporary file, and not in memory."""

    def __init__(self, content: bytes = b"") -> None:
        self._file: IO[bytes] = tempfile.SpooledTemporaryFile(2**22)  # noqa: SIM115
        self._lock = threading.Lock()
        weakref.finalize(self, self._file.close)
        self._file.write(content)

    @staticmethod
    def of(
        problem: Problem, program: Iterable[Operation], refutations: Sequence[SingleRun]
    ) -> Certificate:
        certificate = Certificate()
        graph = {} if problem.source is not None else {"problem": traced.to_json(problem)}
        try:
            write(certificate._file, program, refutations, graph)
        except OSError as error:
            raise InputError(
                f"no room for the certificate in {tempfile.gettempdir()}: {error.strerror}. "
                "Set TMPDIR to another folder"
            ) from error
        return certificate

    @staticmethod
    def load(path: Path) -> Certificate | None:
        """A copy, so that it outlives its folder. None if there is no usable file."""
        try:
            with path.open("rb") as file:
                Archive(file)
                certificate = Certificate()
                file.seek(0)
                shutil.copyfileobj(file, certificate._file)
        except DAMAGE:
            return None
        return certificate

    def write_to(self, file: IO[bytes]) -> None:
        with self._lock:
            self._file.seek(0)
            shutil.copyfileobj(self._file, file)

    def problem(self, name: str) -> Problem | None:
        try:
            with self._lock:
                return Archive(self._file).problem(name)
        except DAMAGE as error:
            raise InputError(f"the certificate is damaged: {error}") from error

    def __reduce__(self) -> tuple[type[Certificate], tuple[bytes]]:
        content = io.BytesIO()
        self.write_to(content)
        return Certificate, (content.getvalue(),)


def write(
    file: IO[bytes],
    program: Iterable[Operation],
    refutations: Sequence[SingleRun],
    notes: Mapping[str, Any],
    extra: Record | None = None,
) -> None:
    """One record at a time. `notes` go into the header, and `extra` is a record of the caller's."""
    with zipfile.ZipFile(file, "w") as archive:
        count = 0

        def put(name: str, array: np.ndarray) -> None:
            # A fixed date makes the same proof the same bytes.
            with archive.open(zipfile.ZipInfo(f"{name}.npy"), "w", force_zip64=True) as entry:
                np.lib.format.write_array(entry, array, allow_pickle=False)

        def put_all(records: Iterable[Record]) -> list[int]:
            nonlocal count
            first = count
            for record in records:
                for name, array in record.items():
                    put(f"{count}.{name}", array)
                count += 1
            return [first, count]

        header = {
            "format_version": FORMAT_VERSION,
            "program": [
                {
                    "method": each.method,
                    "operands": each.operands,
                    "records": put_all(each.records()),
                }
                for each in program
            ],
            "refutations": [put_all(load() for load in each.log) for each in refutations],
            **({"extra": put_all([extra])} if extra else {}),
            **notes,
        }
        put("header", np.frombuffer(json.dumps(header).encode("ascii"), np.uint8))


class Archive:
    """An open certificate. Any of `DAMAGE` means that it is not a usable one."""

    def __init__(self, file: IO[bytes]) -> None:
        if file.seek(0, 2) > MOST_BYTES:
            raise ValueError(f"it is larger than the limit of {MOST_BYTES} bytes")
        self._zip = zipfile.ZipFile(file)
        entries = self._zip.infolist()
        if sum(entry.file_size for entry in entries) > MOST_BYTES:
            raise ValueError(f"it unpacks to more than the limit of {MOST_BYTES} bytes")
        self._records: dict[str, dict[str, zipfile.ZipInfo]] = {}
        for entry in entries:
            # The other ways of packing have no limit on what one read unpacks.
            if entry.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
                raise ValueError(f"{entry.filename[:60]!r} is neither stored nor deflated")
            if entry.file_size > max(_FREELY_PACKED, _MOST_PACKING * entry.compress_size):
                raise ValueError(f"{entry.filename[:60]!r} unpacks past the limit on its size")
            record, _, name = entry.filename.removesuffix(".npy").partition(".")
            self._records.setdefault(record, {})[name] = entry

        text = self._load("header", MOST_HEADER_BYTES)[""].tobytes()
        self.header = json.loads(text, object_pairs_hook=without_repeats)
        if self.header["format_version"] != FORMAT_VERSION:
            raise ValueError(
                f"its format version is {str(self.header['format_version'])[:20]}, but this "
                f"normotope reads version {FORMAT_VERSION}. Upgrade normotope"
            )
        spans = [each["records"] for each in self.header["program"]] + self.header["refutations"]
        spans += [self.header["extra"]] if "extra" in self.header else []
        # Each record is used once, so the work of checking is bounded by the file's size.
        edges = [0, *(edge for span in spans for edge in span), len(self._records) - 1]
        if edges != sorted(edges) or edges[::2] != edges[1::2]:
            raise ValueError("its records are not those that its header lists")

    def program(self) -> list[Operation]:
        return [
            Operation(str(each["method"]), self.log(each["records"]), None, int(each["operands"]))
            for each in self.header["program"]
        ]

    def refutations(self, problem: Problem) -> list[SingleRun]:
        """Each one checked anew."""
        from normotope.proof.hybrid.witness import Witness

        refutations: list[SingleRun] = []
        for span in self.header["refutations"]:
            opening, *segments = log = self.log(span)
            refutations.append((Witness if problem.hybrid else Refutation)(problem, opening()))
            for load in segments:
                refutations[-1].extend(load())
            refutations[-1].log = log
        return refutations

    def problem(self, name: str) -> Problem | None:
        return traced.from_json(self.header["problem"], name) if "problem" in self.header else None

    def log(self, span: list[int]) -> list[Stored]:
        return [partial(self._load, str(index), MOST_RECORD_BYTES) for index in range(*span)]

    def _load(self, record: str, limit: int) -> Record:
        if record not in self._records:
            raise ValueError(f"the entry {record!r} is missing")
        entries = self._records[record]
        if sum(entry.file_size for entry in entries.values()) > limit:
            raise ValueError(f"the entry {record!r} is larger than the limit of {limit} bytes")
        return {name: self._array(entry) for name, entry in entries.items()}

    def _array(self, entry: zipfile.ZipInfo) -> np.ndarray:
        """Unlike NumPy's reader, this allocates no more than the entry holds."""
        with self._zip.open(entry) as file:
            if np.lib.format.read_magic(file) != (1, 0):
                raise ValueError(f"{entry.filename[:60]!r} is not a plain array")
            shape, transposed, kind = np.lib.format.read_array_header_1_0(file)
            content = file.read(entry.file_size)
        if kind.str[1:] not in ("f8", "i8", "u1") or math.prod(shape) * kind.itemsize != len(
            content
        ):
            raise ValueError(f"{entry.filename[:60]!r} is not a whole array of plain numbers")
        array = np.frombuffer(content, kind).reshape(shape, order="F" if transposed else "C")
        return array.astype(kind.newbyteorder("="), order="C")

"""The inner loops, in C. Each is a NumPy ufunc, so NumPy checks shapes and types, and broadcasts.

The library needs neither Python's headers nor NumPy's, and so builds with a bare compiler.
"""

from __future__ import annotations

import ctypes
import os
import re
from ctypes import c_char_p, c_int, c_ssize_t, c_void_p, py_object
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
from numpy._core import _multiarray_umath as _core  # type: ignore[attr-defined]

from normotope.kernels import building

# PyUFunc_FromFuncAndDataAndSignature has this place in NumPy's table for all of version 2.
_MAKER = 31
_NO_IDENTITY = -1
#: NumPy keeps bare pointers to these.
_KEPT: list[Any] = []


def _load() -> ctypes.CDLL:
    """The installed library. Sources that were edited or never installed are compiled first."""
    wide = all(_core.__cpu_features__.get(name) for name in ("AVX2", "FMA3"))
    variant = "avx2" if wide and "avx2" in building.VARIANTS else "plain"
    path = building.FOLDER / building.library_name(variant)
    try:
        if path.exists():
            library = ctypes.CDLL(str(path))
        elif os.access(building.FOLDER, os.W_OK):
            library = ctypes.CDLL(str(building.build(variant, building.FOLDER)))
        else:
            with TemporaryDirectory(ignore_cleanup_errors=True) as scratch:
                library = ctypes.CDLL(str(building.build(variant, Path(scratch))))
    except OSError as error:
        raise ImportError(
            f"normotope's kernels are not built, and building them failed: {error}. Installing "
            "with pip builds them."
        ) from error
    api = ctypes.pythonapi
    library.report_with(api.PyGILState_Ensure, api.PyErr_NoMemory, api.PyGILState_Release)
    return library


_LIBRARY = _load()


@cache
def kernel(name: str) -> Any:
    """The ufunc that a C file declares with `KERNEL` or `ELEMENTWISE`; see `kernel.h`."""
    signature = c_char_p.in_dll(_LIBRARY, f"{name}_signature").value or b""
    operands = re.findall(rb"(i?)\((.*?)\)", signature)
    inputs = signature.split(b"->")[0].count(b"(")
    kinds = [np.dtype(np.int32 if whole else np.float64) for whole, _ in operands]
    axes = [re.findall(rb"\w+", names) for _, names in operands]
    loop = _address(name)
    data = None
    if names := list(dict.fromkeys(axis for each in axes for axis in each)):
        # A `Plan` of dispatch.c.
        words = [loop, inputs, len(operands), len(names)]
        for kind, each in zip(kinds, axes, strict=True):
            words += [kind.itemsize, len(each), *map(names.index, each)]
        _KEPT.append(plan := (c_ssize_t * len(words))(*words))
        loop, data = _address("dispatch"), ctypes.addressof(plan)
    tables = (c_void_p * 1)(loop), (c_void_p * 1)(data), bytes(kind.num for kind in kinds)
    texts = name.encode(), None, 0, signature.replace(b"i(", b"(") if names else None
    _KEPT.append((tables, texts))
    return _maker()(*tables, 1, inputs, len(operands) - inputs, _NO_IDENTITY, *texts)


def indices(values: Any) -> np.ndarray:
    """Whole numbers as the kernels take them. They trust that each is within its array."""
    array = np.array(values, dtype=np.int32, order="C")
    array.flags.writeable = False
    return array


def _address(name: str) -> int:
    return ctypes.cast(getattr(_LIBRARY, name), c_void_p).value or 0


@cache
def _maker() -> Any:
    pointer_in = ctypes.PYFUNCTYPE(ctypes.POINTER(c_void_p), py_object, c_char_p)
    table = pointer_in(("PyCapsule_GetPointer", ctypes.pythonapi))(_core._UFUNC_API, None)
    arguments = c_void_p, c_void_p, c_char_p, *[c_int] * 4, c_char_p, c_char_p, c_int, c_char_p
    return ctypes.PYFUNCTYPE(py_object, *arguments)(table[_MAKER])

"""Compiles the kernels. Installing runs this file by itself, so it needs only Python's library."""

from __future__ import annotations

import hashlib
import importlib.util
import os
import platform
import shlex
import subprocess
import sys
import sysconfig
import tempfile
from pathlib import Path

FOLDER = Path(__file__).parent
# The bounds need each operation rounded as it is written. `kernel.h` refuses -ffast-math.
_FLAGS = ["-std=gnu11", "-O3", "-g0", "-shared", "-fPIC", "-fvisibility=hidden", "-fopenmp-simd"]
_FLAGS += ["-fno-unsafe-math-optimizations", "-ffp-contract=off"]
_FLAGS += ["-fno-math-errno", "-fno-trapping-math", "-fno-strict-aliasing"]
#: One library for any processor of this kind, and one for those with wider instructions.
VARIANTS: dict[str, list[str]] = {"plain": []}
if platform.machine().lower() in ("x86_64", "amd64"):
    VARIANTS["avx2"] = ["-mavx2", "-mfma"]


def library_name(variant: str) -> str:
    """It changes with the sources, so that a library of other sources is never loaded."""
    digest = hashlib.sha256(repr([_FLAGS, VARIANTS[variant], sysconfig.get_platform()]).encode())
    for source in sorted(FOLDER.glob("*.[ch]")):
        digest.update(source.read_bytes())
    return f"{variant}-{digest.hexdigest()[:16]}.kernels"


def find_compiler() -> list[str] | None:
    """The first that builds a library: $CC, the system's, or that of the package ziglang."""
    candidates = [shlex.split(os.environ.get("CC", "")), ["cc"], ["gcc"], ["clang"]]
    if importlib.util.find_spec("ziglang"):
        # Without a processor's name, Zig would use every instruction of this one.
        candidates.append([sys.executable, "-m", "ziglang", "cc", "-mcpu=baseline"])
    with tempfile.TemporaryDirectory() as scratch:
        for command in filter(None, candidates):
            try:
                _compile(command, [FOLDER / "dispatch.c"], Path(scratch, "trial"))
            except OSError:
                continue
            return command
    return None


def build(variant: str, folder: Path) -> Path:
    """Raises OSError if it cannot. The library appears whole, or not at all."""
    if (compiler := find_compiler()) is None:
        raise OSError("there is no C compiler; `pip install ziglang` provides one")
    target = folder / library_name(variant)
    for stale in set(folder.glob(f"{variant}-*.kernels")) - {target}:
        stale.unlink(missing_ok=True)
    with tempfile.TemporaryDirectory(".kernels", dir=folder) as scratch:
        made = Path(scratch, "library")
        _compile([*compiler, *VARIANTS[variant]], sorted(FOLDER.glob("*.c")), made)
        return made.replace(target)


def _compile(compiler: list[str], sources: list[Path], target: Path) -> None:
    command = [*compiler, *_FLAGS, *map(str, sources), "-o", str(target), "-lm"]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    if done.returncode or not target.exists():
        raise OSError(f"{compiler[0]} failed:\n{done.stderr}")

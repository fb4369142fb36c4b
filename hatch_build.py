"""Compiles the kernels when a wheel is built. Without a C compiler, it has pip fetch Zig's."""

from __future__ import annotations

import runpy
import sysconfig
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface

_PACKAGE = "normotope/kernels"
_BUILDING = runpy.run_path(str(Path(__file__).parent / "src" / _PACKAGE / "building.py"))


class Kernels(BuildHookInterface):
    def dependencies(self) -> list[str]:
        return [] if _BUILDING["find_compiler"]() else ["ziglang>=0.13"]

    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        self._scratch, editable = TemporaryDirectory(), version == "editable"
        folder = _BUILDING["FOLDER"] if editable else Path(self._scratch.name)
        with ThreadPoolExecutor() as pool:
            made = list(pool.map(lambda v: _BUILDING["build"](v, folder), _BUILDING["VARIANTS"]))
        if not editable:
            machine = sysconfig.get_platform().replace("-", "_").replace(".", "_")
            build_data.update(tag=f"py3-none-{machine}", pure_python=False)
            build_data["force_include"] |= {str(path): f"{_PACKAGE}/{path.name}" for path in made}

    def finalize(self, version: str, build_data: dict[str, Any], artifact_path: str) -> None:
        self._scratch.cleanup()

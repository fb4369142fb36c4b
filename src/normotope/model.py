"""`load_model`: the entry point for a system written as a model file. It needs no JAX."""

from __future__ import annotations

import os
import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from normotope.errors import ConversionWarning
from normotope.readers.foreign.recognition import is_foreign
from normotope.readers.modelfile import load_problem, parse_problem
from normotope.results.tube import Tube
from normotope.solver.solve import solve
from normotope.systems.problem import Problem


@dataclass(frozen=True, repr=False)
class Model:
    """A model file that has been read and checked."""

    problem: Problem
    #: What the conversion of another tool's file changed or left out.
    notes: tuple[str, ...] = ()

    def reach(self, **options: Any) -> Tube:
        """Compute the tube and decide the spec. The options are those of `normotope.reach`."""
        return solve(self.problem, **options)

    def __repr__(self) -> str:
        problem = self.problem
        return (
            f"<Model {problem.name}: states ({', '.join(problem.states)}); "
            f"horizon {problem.horizon:g}; spec conditions: {len(problem.conditions)}>"
        )


@np.errstate(all="ignore")
def load_model(
    path: str | os.PathLike[str], *, config: str | os.PathLike[str] | None = None
) -> Model:
    """Read a model file, a Flow* file, or a SpaceEx file with its `config`.

    An `InputError` names the file, the key or line, and what to change.
    """
    if config is None and not is_foreign(Path(path)):
        return Model(load_problem(path))
    from normotope.readers.foreign.conversion import load_foreign

    problem, (_, notes, cautions) = load_foreign(
        Path(path), None if config is None else Path(config)
    )
    if cautions:
        warnings.warn("\n".join([f"{path}:", *cautions]), ConversionWarning, stacklevel=3)
    return Model(problem, notes + cautions)


@np.errstate(all="ignore")
def parse_model(text: str, *, name: str = "model") -> Model:
    """Read the text of a model file. ``name`` is used if the text gives none."""
    return Model(parse_problem(text, name=name))

"""The one result object: a reachable tube, its verdict, and how it was obtained."""

from __future__ import annotations

import os
import platform
from dataclasses import dataclass, field, fields
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from normotope.errors import InputError
from normotope.readers.modelfile import parse_problem
from normotope.results import storage
from normotope.results.certificates import Certificate

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

    from normotope.systems.problem import Problem

#: How the warning on a tube that is far wider than real runs begins.
LOOSE = "The tube is loose"
# Each stored array, with the number of state axes after its row axis.
_STATE_AXES = {
    "t": 0,
    "piece": 0,
    "center": 1,
    "shape": 2,
    "offset": 0,
    "lower": 1,
    "upper": 1,
    "step_lower": 1,
    "step_upper": 1,
    "step_slack": 1,
}


class Bounds(NamedTuple):
    """The lowest and highest value of each state."""

    lower: np.ndarray
    upper: np.ndarray


@cache
def _installed_versions() -> dict[str, str]:
    packages = ("normotope", "jax", "jaxlib", "numpy")
    return {"python": platform.python_version()} | {p: metadata.version(p) for p in packages}


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Tube:
    """Sets that hold every trajectory from time 0 to ``time_reached``.

    The arrays have one row per piece and saved time, ordered by piece, then time. A state that is
    reachable at a saved time lies in some row of that time: in its normotope
    ``‖shape (x - center)‖ <= offset`` and in its box ``[lower, upper]``. Until the next saved time
    it stays in ``[step_lower, step_upper]``, and within ``step_slack`` (perhaps infinite) of the
    convex hull of that row's set and the piece's next. All this is proved only if ``certified``.

    ``status`` is "complete" if the horizon was reached. Otherwise ``message`` says when the run
    stopped, why, and what to try; a complete tube has one only if it is far wider than real runs,
    or if runs end early. ``verdict`` is None without a spec.
    """

    t: np.ndarray
    piece: np.ndarray
    center: np.ndarray
    shape: np.ndarray
    offset: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    step_lower: np.ndarray
    step_upper: np.ndarray
    step_slack: np.ndarray = None  # type: ignore[assignment]
    states: tuple[str, ...]
    modes: tuple[str, ...] = ()
    mode: np.ndarray | None = None
    """If the model has ``modes``, the index of each row's; -1 once no run is left."""
    norm: str
    method: str
    certified: bool
    status: str
    horizon: float
    message: str = ""
    name: str = ""
    verdict: str | None = None
    conditions: tuple[dict[str, Any], ...] = ()
    counterexample: dict[str, Any] | None = None
    attained_widths: dict[str, float] | None = None
    """The widths at ``time_reached`` that simulated runs attain. They are not proved."""
    looseness: float | None = None
    """The worst ratio of a proved width to an attained one, at ``time_reached``."""
    settings: dict[str, Any] = field(default_factory=dict)
    timings: dict[str, float] = field(default_factory=dict)
    versions: dict[str, str] = field(default_factory=lambda: dict(_installed_versions()))
    model: str | None = None
    """The text of the model file, so that a saved result can be simulated again."""
    files: dict[str, bytes] = field(default_factory=dict)
    """The files that the model names, by their paths as written there."""
    problem: Problem | None = None
    """What was solved, for drawing samples and spec regions. It is not saved."""
    certificate: Certificate | None = None
    """What `verify` checks, if it was asked for. It is saved beside the tube."""
    _plan: object = None
    """The solver's hints for `start_from`. They are not saved."""

    def __post_init__(self) -> None:
        object.__setattr__(self, "states", tuple(self.states))
        object.__setattr__(self, "conditions", tuple(self.conditions))
        if self.norm not in ("1", "2", "inf"):
            raise ValueError(f"norm is {self.norm!r}, not '1', '2' or 'inf'")
        if self.step_slack is None or np.shape(self.step_slack) != np.shape(self.lower):
            object.__setattr__(self, "step_slack", np.full(np.shape(self.lower), np.inf))
        for name, axes in _STATE_AXES.items():
            array = np.asarray(getattr(self, name), np.int64 if name == "piece" else np.float64)
            expected = (np.size(self.t),) + (len(self.states),) * axes
            if array.shape != expected:
                raise ValueError(f"{name} has shape {array.shape}, not {expected}")
            object.__setattr__(self, name, array)
        object.__setattr__(self, "modes", tuple(map(str, self.modes)))
        labels, known = np.asarray(self.mode), range(-2, len(self.modes))
        if self.modes and not (labels.shape == self.t.shape and np.isin(labels, known).all()):
            raise ValueError("each row needs one of the modes")
        if self.t.size == 0 or self.piece[-1] < 0 or self.t.size % self.pieces:
            raise ValueError("every piece needs one row for each saved time")
        if not (
            np.all(self.by_piece(self.piece) == np.arange(self.pieces)[:, None])
            and np.all(self.by_piece(self.t) == self.times)
            and np.all(np.diff(self.times) > 0)
        ):
            raise ValueError("rows must be ordered by piece, then by times that all pieces share")

    @property
    def pieces(self) -> int:
        """The number of parts that the initial set was split into."""
        return int(self.piece[-1]) + 1

    @property
    def times(self) -> np.ndarray:
        """The saved times, from 0 to ``time_reached``."""
        return self.t[: self.t.size // self.pieces]

    @property
    def time_reached(self) -> float:
        """The last saved time. The tube says nothing about later ones."""
        return float(self.t[-1])

    def by_piece(self, rows: np.ndarray) -> np.ndarray:
        """View one of the arrays with its row axis split into (piece, saved time)."""
        return rows.reshape(self.pieces, -1, *rows.shape[1:])

    def bounds(self, t: ArrayLike) -> Bounds:
        """Bound each state at the time, or times, ``t``.

        Between saved times these are the bounds over the whole step, so they are wider.
        """
        index, saved = self._locate(t)

        def pick(at_time: np.ndarray, over_step: np.ndarray) -> np.ndarray:
            at_time, over_step = self.by_piece(at_time), self.by_piece(over_step)
            return np.where(saved[..., None], at_time[:, index], over_step[:, index])

        return Bounds(
            pick(self.lower, self.step_lower).min(axis=0),
            pick(self.upper, self.step_upper).max(axis=0),
        )

    def contains(self, t: ArrayLike, x: ArrayLike) -> Any:
        """Whether the state ``x`` lies in the tube at time ``t``.

        ``x`` may be a batch of shape (..., n), and ``t`` broadcasts against its leading axes. The
        answer is a bool, or an array of them. A state with a NaN is never inside.
        """
        points = _as_floats(x, "x")
        size = len(self.states)
        if size == 1 and points.ndim == 0:
            points = points[None]
        if points.shape[-1:] != (size,):
            raise InputError(
                f"x has shape {points.shape}, but its last axis must hold the {size} "
                f"coordinates ({', '.join(self.states)})"
            )
        index, saved = self._locate(t)
        try:
            batch = np.broadcast_shapes(index.shape, points.shape[:-1])
        except ValueError:
            raise InputError(f"t has shape {index.shape}, but x has shape {points.shape}") from None
        points = np.broadcast_to(points, (*batch, size))
        inside = np.zeros(batch, bool)
        for piece in range(self.pieces):
            rows = piece * self.times.size + index
            in_step = _in_box(points, self.step_lower[rows], self.step_upper[rows])
            inside |= np.where(saved, self._in_rows(rows, points), in_step)
        inside &= np.isfinite(points).all(axis=-1)
        return inside if batch else bool(inside)

    def to_dataframe(self) -> pd.DataFrame:
        """The bounds at each saved time, with columns ``(state, "lower" | "upper")``.

        With modes, the index is ``(t, mode)``, and has the modes that runs may be in at that time.
        """
        import pandas as pd

        columns = pd.MultiIndex.from_product(
            [self.states, ["lower", "upper"]], names=["state", "bound"]
        )
        if self.mode is None:
            bounds = np.stack(self.bounds(self.times), axis=-1).reshape(self.times.size, -1)
            return pd.DataFrame(bounds, index=pd.Index(self.times, name="t"), columns=columns)
        rows, modes = np.nonzero(
            (self.mode[:, None] == np.arange(len(self.modes))) | (self.mode[:, None] == -2)
        )
        keys: list[Any] = [self.t[rows], pd.Categorical.from_codes(modes, pd.Index(self.modes))]
        index = pd.MultiIndex.from_arrays(keys, names=["t", "mode"])
        lower, upper = (
            pd.DataFrame(side[rows], index).groupby(["t", "mode"], observed=True).agg(extreme)
            for side, extreme in ((self.lower, "min"), (self.upper, "max"))
        )
        bounds = np.stack([lower, upper], axis=-1).reshape(len(lower), len(columns))
        return pd.DataFrame(bounds, index=lower.index, columns=columns)

    def plot(
        self,
        x: str | int | None = None,
        y: str | int | None = None,
        *,
        ax: Axes | None = None,
        samples: int = 0,
        spec: bool = True,
        color: str | None = None,
        label: str | None = None,
    ) -> Axes:
        """Draw state ``y`` against ``x``, a state or "t", onto ``ax`` or a new figure.

        One name alone draws that state against time. No name draws the first two states.
        ``samples`` adds that many simulated trajectories, and ``spec`` shades what is forbidden.
        """
        from normotope.results.plots import plot_tube

        return plot_tube(self, x, y, ax=ax, samples=samples, spec=spec, color=color, label=label)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write ``summary.json`` and ``tube.npz`` into the folder ``path``, atomically."""
        final = self.bounds(self.time_reached)
        summary = {name: getattr(self, name) for name in _SUMMARY_FIELDS}
        summary |= {
            "time_reached": self.time_reached,
            "pieces": self.pieces,
            "final_bounds": dict(zip(self.states, np.stack(final, axis=-1), strict=True)),
        }
        arrays = {name: getattr(self, name) for name in _STATE_AXES}
        arrays["states"] = np.array(self.states)
        if self.modes:
            arrays |= {"mode": self.mode, "modes": np.array(self.modes)}
        arrays |= storage.pack_files(self.files)
        storage.write_result(
            path, summary, arrays, self.certificate.write_to if self.certificate else None
        )

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Tube:
        """Read what ``save`` or ``normotope reach`` wrote."""
        summary, arrays = storage.read_result(path)
        arrays = {"step_slack": np.empty(0)} | arrays  # Release 0.1 did not save it.
        summary = {"attained_widths": None, "looseness": None} | summary
        try:
            values = {name: summary[name] for name in _SUMMARY_FIELDS}
            values.update({name: arrays[name] for name in _STATE_AXES})
            values.update({name: arrays[name] for name in ("mode", "modes") if name in arrays})
            values["files"] = storage.unpack_files(arrays)
            return cls(**values, certificate=_certificate_beside(Path(path)))
        except KeyError as error:
            raise InputError(f"{path}: the result is damaged: {error} is missing") from error
        except (TypeError, ValueError) as error:
            raise InputError(f"{path}: the result is damaged: {error}") from error

    def __repr__(self) -> str:
        warned = self.status == "complete" and self.message.startswith(LOOSE)
        parts = [
            f"{self.status}, t = 0 to {self.time_reached:g}"
            + ("" if self.status == "complete" else f" of {self.horizon:g}"),
            "certified" if self.certified else "not certified",
            *([f"spec {self.verdict}"] if self.verdict else []),
            *([f"{self.looseness:.3g} times too wide"] if self.looseness and warned else []),
            f"states ({', '.join(self.states[:8])}{', ...' if len(self.states) > 8 else ''})",
            f"norm {self.norm}",
            f"{self.pieces} piece{'s' * (self.pieces != 1)}",
            f"{self.times.size} saved time{'s' * (self.times.size != 1)}",
        ]
        return f"<Tube: {'; '.join(parts)}>"

    def _locate(self, t: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
        """Return the index of the last saved time up to ``t``, and whether ``t`` is that time."""
        times = _as_floats(t, "t")
        covered = (times >= self.times[0]) & (times <= self.time_reached)
        if not covered.all():
            reason = "" if self.status == "complete" else f" (status: {self.status})"
            raise InputError(
                f"t = {float(times[~covered][0])!r} is outside the tube, which covers "
                f"0 to {self.time_reached!r}{reason}"
            )
        index = np.asarray(np.searchsorted(self.times, times, side="right") - 1)
        return index, np.asarray(self.times[index] == times)

    def _in_rows(self, rows: np.ndarray, points: np.ndarray) -> np.ndarray:
        shape, center = self.shape[rows], self.center[rows]
        with np.errstate(all="ignore"):
            error = points - center
            image = np.abs(np.einsum("...ij,...j->...i", shape, error))
            # A point on the boundary must not fall out through the rounding of this very test.
            rounding = np.finfo(float).eps * ((len(self.states) + 2) * abs(error) + abs(points))
            image -= np.einsum("...ij,...j->...i", np.abs(shape), rounding)
            size = np.linalg.norm(np.maximum(image, 0), ord=float(self.norm), axis=-1)
        return (size <= self.offset[rows]) & _in_box(points, self.lower[rows], self.upper[rows])


_SUMMARY_FIELDS = tuple(
    f.name
    for f in fields(Tube)
    if f.name not in {*_STATE_AXES, "mode", "modes", "files", "problem", "certificate", "_plan"}
)


def problem_of(tube: Tube) -> Problem | None:
    """The problem behind a tube: the one just solved, or that of the model file saved with it."""
    if tube.problem is None and tube.model is not None:
        return parse_problem(tube.model, name=tube.name, files=tube.files)
    if tube.problem is None and tube.certificate is not None:
        return tube.certificate.problem(tube.name)
    return tube.problem


def _certificate_beside(path: Path) -> Certificate | None:
    own = path.is_dir() or path.name in (storage.ARRAY_FILE, storage.SUMMARY_FILE)
    folder = path if path.is_dir() else path.parent
    return Certificate.load(folder / storage.CERTIFICATE_FILE) if own else None


def _in_box(points: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
    return np.asarray(((points >= lower) & (points <= upper)).all(axis=-1))


def _as_floats(value: ArrayLike, name: str) -> np.ndarray:
    try:
        return np.asarray(value, np.float64)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be a number or an array of numbers, not {value!r}") from None

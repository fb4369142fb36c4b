"""Chooses the mix of a kink's lines that makes each bound least."""

from __future__ import annotations

import math

import numpy as np

from normotope.arithmetic.interval import Interval
from normotope.arithmetic.running import checkpoint
from normotope.proof.kinks.lines import BELOW, Linear, mixes
from normotope.proof.kinks.method import RelaxedKinks

_FEWEST_GROUPS, _MOST_GROUPS, _STRIDE = 12, 54, 2
_MOST_SHARES = 2_000_000


class Shares:
    """Descends on the bounds at a few times, in a model that takes longer steps."""

    def __init__(self, method: RelaxedKinks, steps: int, depth: int) -> None:
        self.system, self.initial, self.depth = method.system, method.problem.initial, depth
        edges = np.append(np.arange(0, steps, _STRIDE), [steps, steps])
        # After a group's last step comes one for its aims.
        self.starts, self.lengths = edges.clip(0, steps - 1), np.diff(method.known.times[edges])
        # There are twice as many ages as groups.
        most = math.isqrt(_MOST_SHARES // (6 * self.system.kinks * len(self.system.aims)))
        most = min(max(most, _FEWEST_GROUPS), _MOST_GROUPS)
        groups, ages = min(most, len(edges) - 2), min(2 * most, max(depth // _STRIDE, 1))
        self.ends = (np.arange(1, groups + 1) * steps // groups - 1) // _STRIDE
        self.values = np.ones((3, self.system.kinks, groups, ages, len(self.system.aims)))
        self._moves, self._signs = np.full(self.values.shape, 0.2), np.zeros(self.values.shape)
        #: The step that each group is at in each age, and the sides' shares that no bound has used.
        passed = (np.arange(ages) + 0.5) * depth / ages
        self._steps = ((np.arange(groups)[:, None] + 0.5) * steps / groups - passed).astype(int)
        self._unused = np.ones(self.values.shape[1:], dtype=bool)

    def improve(self, linear: Linear, gaps: Interval, rounds: int, settled: int) -> None:
        """For ranges of a - b, (steps, kinks). With no rounds, the first `settled` steps stay.

        Each share moves by its own amount, which shrinks when it turns back.
        """
        # The chord's slope loses little, whichever side acts, if a range only just crosses.
        chords = np.nan_to_num(gaps.upper / (gaps.upper - gaps.lower), nan=0.5).clip(0, 1)
        self._unused[:, : math.ceil(settled * len(self.ends) / len(gaps.lower))] = False
        np.copyto(self.values[0], chords.T[:, self._steps.clip(0), None], where=self._unused)
        for _ in range(rounds):
            checkpoint()
            signs = np.sign(np.nan_to_num(self._gradient(linear)))
            self._moves = (self._moves * np.where(signs * self._signs < 0, 0.5, 1.2)).clip(
                0.005, 0.3
            )
            self.values, self._signs = (self.values - signs * self._moves).clip(0, 1), signs
            self._unused &= signs[0] == 0

    def _gradient(self, linear: Linear) -> np.ndarray:
        """The slopes go back in time; then the runs that attain the bounds go forward."""
        system, (groups, ages, aims) = self.system, self.values.shape[2:]
        n, x, w, first = system.n, system.x, system.w, system.first
        table, noted = mixes(self.values), []
        slope, change = np.zeros((2, groups, aims, n))
        for i in reversed(range(self.ends[-1] + 2)):
            k, age = self.starts[i], (self.ends - i) * _STRIDE
            # A group's bounds are passed back from its end, as far as the depth.
            live = slice(*np.searchsorted(age, [-_STRIDE, self.depth]))
            group, age = np.arange(groups)[live], age[live]
            bins = (age * ages // self.depth).clip(0)
            middle = slope[live] + change[live] / 2
            line = middle @ (self.lengths[i] * linear.functions[k, -n:])
            line[age < 0] = linear.functions[k, system.aims] * system.signs[:, None]
            mix, weights = table[:, :, group, bins], np.empty((system.kinks, *line.shape[:2]))
            for j in reversed(range(system.kinks)):
                weights[j] = line[..., first + j]
                mix[:BELOW, j] *= weights[j] <= 0
                mix[BELOW:, j] *= weights[j] > 0
                line += (mix[:, j] * weights[j]).transpose(1, 2, 0) @ linear.kinks[k, j]
            slope[live] += line[..., x]
            change[live] = line[..., x] * (age >= 0)[:, None, None]
            noted.append((i, live, bins, mix, weights, np.sign(line[..., w])))

        region, gradient = self.initial, np.zeros(self.values.shape)
        state = region.point(region.farthest(slope @ region.generators.mid))
        # Bounds that do not get back to the start begin on a step's box.
        for own in np.flatnonzero(self.ends * _STRIDE >= self.depth):
            k = self.starts[self.ends[own] - (self.depth - 1) // _STRIDE]
            state[own] = linear.middle[k, x] + np.sign(slope[own]) * linear.radius[k, x]
        change[...] = 0
        for i, live, bins, mix, weights, pushes in reversed(noted):
            k, group = self.starts[i], np.arange(groups)[live]
            z = np.zeros((len(group), aims, linear.functions.shape[-1]))
            z[..., x] = state[live] + change[live] / 2 - linear.middle[k, x]
            z[..., w], z[..., -1] = pushes * linear.radius[k, w], 1
            for j, weight in enumerate(weights):
                a, b, floor, chord, most = lines = (z @ linear.kinks[k, j].T).transpose(2, 0, 1)
                z[..., first + j] = (mix[:, j] * lines).sum(0)
                side, below = self.values[0, j, group, bins], np.minimum(weight, 0)
                gradient[:, j, group, bins] += (
                    below * (a - b),
                    below * (b + side * (a - b) - floor),
                    (weight - below) * (chord - most),
                )
            change[live] = z @ (self.lengths[i] * linear.functions[k, -n:].T)
            state[live] += change[live]
        return gradient

"""The polynomials of stiff steps, by Radau's collocation: it damps what a step cannot resolve."""

from __future__ import annotations

from functools import cache

import numpy as np

from normotope.arithmetic.rounding import solved
from normotope.arithmetic.running import checkpoint
from normotope.search.polynomials import FlowBuilder
from normotope.simulation.implicit import NODES, radau

# From the states that `radau` gives to the coefficients of a cubic in τ.
_CUBIC = np.linalg.inv(np.vander(2 * np.append(0.0, NODES) - 1, increasing=True))
# The linear systems that are solved at once have about this many entries.
_ENTRIES = 250_000


class StiffBuilder(FlowBuilder):
    def _first_guess(self, times: np.ndarray, top: int) -> np.ndarray:
        start = self.starts[0][..., 0]
        guess = np.zeros((start.shape[1], top + 1, len(start), len(times) - 1))
        guess[:, :4] = (_CUBIC @ radau(self.field, times, start, self.pushes)).transpose(3, 2, 0, 1)
        return guess.reshape(len(guess), top + 1, -1)

    def _correct(self, degree: int) -> np.ndarray:
        flow, terms = self.flow, self.layout.time_degrees[degree] + 1
        block, (n, _, lanes) = flow.basis.block(degree), flow.coefficients.shape

        entries, rows, columns = self.slopes
        slopes = np.zeros((terms, lanes, n, n))
        slopes[..., rows, columns] = entries[:, :terms].transpose(1, 2, 0)

        def by_power(array: np.ndarray) -> np.ndarray:
            return array.reshape(n, terms, -1, lanes).transpose(3, 1, 0, 2)

        current, (mix, rate) = by_power(flow.coefficients[:, block]), _conditions(terms)
        residual = np.zeros((lanes, 2 * terms - 1, *current.shape[2:]))
        if degree != 1:
            residual[:, :terms] = by_power(self._along(self.field)) - _mixed(rate, current)
        # A series cuts the slopes' product with the highest powers short, which would undo the
        # damping. The first guess has none of those powers, and the later degrees start from zero.
        for power in range(4, terms) if degree == 0 else ():
            cut = slopes[terms - power :].swapaxes(0, 1) @ current[:, power, None]
            residual[:, terms : terms + power] += cut
        # The last rows fix the value at τ = -1: to zero, and then to each unit vector in turn.
        signs = (-1.0) ** np.arange(terms)
        right = np.zeros((lanes, terms, n, current.shape[-1] + n))
        right[:, :-1, :, :-n] = _mixed(mix, residual)
        right[:, -1, :, :-n], right[:, -1, :, -n:] = -_mixed(signs[None], current)[:, 0], np.eye(n)

        units = np.tile(abs(flow.coefficients).sum(1).T, terms)
        plain = np.vstack([mix[:, :terms] @ rate, signs])[:, None, :, None] * np.eye(n)[:, None]
        shifts = np.array([mix[:, power : power + terms] for power in range(terms)])
        for part in np.array_split(np.arange(lanes), 1 + lanes * (terms * n) ** 2 // _ENTRIES):
            checkpoint()
            matrix = np.repeat(plain[None], len(part), axis=0)
            pull = np.tensordot(slopes[:, part], shifts, (0, 0))
            matrix[:, :-1] -= pull.transpose(0, 3, 1, 4, 2)
            size = (len(part), terms * n)
            found = solved(
                matrix.reshape(*size, size[1]),
                right[part].reshape(*size, right.shape[-1]),
                units[part],
            )
            right[part] = found.reshape(right[part].shape)

        change, transition = right[..., :-n], right[..., -n:]
        ends, moves = flow.unfold((current + change).sum(1)), flow.unfold(transition.sum(1))
        entering = np.empty_like(ends)
        arriving = self.starts[degree] if degree < len(self.starts) else 0.0
        for k in range(flow.shape[1]):
            entering[:, k] = arriving
            arriving = ends[:, k] + moves[:, k] @ entering[:, k]
        change = change + transition @ entering.reshape(lanes, 1, n, -1)
        flow.coefficients[:, block] += change.transpose(2, 1, 3, 0).reshape(n, -1, lanes)
        return abs(change).sum((1, 3)).T


def _mixed(weights: np.ndarray, by_power: np.ndarray) -> np.ndarray:
    """A matrix applied to the powers of τ, which are the second of four axes."""
    return np.tensordot(weights, by_power, (1, 1)).swapaxes(0, 1)


@cache
def _conditions(terms: int) -> tuple[np.ndarray, np.ndarray]:
    """The remainder of a product's division by the polynomial of Radau's nodes, and d/dτ."""
    nodes = np.polynomial.legendre.leg2poly([0] * (terms - 2) + [-1, 1])
    mix = np.eye(terms - 1, 2 * terms - 1)
    for power in range(terms - 1, 2 * terms - 1):
        mix[:, power] = mix[:, power - terms + 1 : power] @ -nodes[:-1] / nodes[-1]
    return mix, np.diag(np.arange(1.0, terms), 1)

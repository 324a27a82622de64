"""The pairs of buses that lines join, and the relaxed AC physics of each.

All powers in a pair are linear in the Hermitian matrix of the products of its two voltages. The relaxation
asks only that this matrix be semidefinite, which is a second-order cone. PowerModels' SOCWR model takes the
matrix's entries as variables. Those differ only in their last digits across a short line, so here the same
matrix is written in another basis: the voltage V at the pair's first bus, and the current I that its stiffest
line draws there. A pair's variables are (|V|², Re VI*, Im VI*, |I|²), as in Farivar and Low, "Branch Flow
Model: Relaxations and Convexification".
"""

import numpy as np

from dadmm_mpi.arrays import Array
from dadmm_mpi.readers.matpower import case as mp

_NO_IMPEDANCE = 1e-9j  # stands in for 0, so that parallel lines can share a current


class Pairs:
    """The pairs of buses that lines join. A last axis of four holds the factors on a pair's variables."""

    def __init__(self, ends: Array, branch: Array) -> None:
        impedance = branch[:, mp.BR_R] + 1j * branch[:, mp.BR_X]
        impedance[impedance == 0] = _NO_IMPEDANCE
        ratio = np.where(branch[:, mp.TAP] == 0, 1, branch[:, mp.TAP])
        tap = ratio * np.exp(1j * np.radians(branch[:, mp.SHIFT]))

        self.of_line = np.unique(np.sort(ends, axis=1), axis=0, return_inverse=True)[1].ravel()
        order = np.lexsort((np.abs(impedance), self.of_line))
        stiffest = order[np.diff(self.of_line[order], prepend=-1) > 0]
        self.ends = ends[stiffest]
        pair_tap = tap[stiffest]
        self.impedance = impedance[stiffest] * np.abs(pair_tap) ** 2  # as the first bus sees it
        self.shift = np.angle(pair_tap)
        self.is_reversed = ends[:, 0] != self.ends[self.of_line, 0]

        # Each voltage and current is a combination of V and I.
        first = np.tile([1.0 + 0j, 0], (len(stiffest), 1))
        second = np.column_stack([first[:, 0], -self.impedance]) / pair_tap[:, None]
        self.squares = np.stack([_product(first, first), _product(second, second)], axis=1).real
        """|V|² at each end."""
        self.product = _product(first, second)
        """V_first V_second*, whose argument is the angle between them."""

        at_ends = np.stack([first, second], axis=1)[self.of_line]
        at_ends[self.is_reversed] = at_ends[self.is_reversed, ::-1]
        start = at_ends[:, 0] / tap[:, None]
        end = at_ends[:, 1]
        has_pair_tap = (tap == pair_tap[self.of_line]) & ~self.is_reversed
        drop = start - end
        drop[has_pair_tap, 0] = 0  # or rounding would count as a voltage
        current = drop / impedance[:, None]
        charging = 0.5j * branch[:, [mp.BR_B]]
        sides = (start, current), (end, -current)
        self.flows = np.stack([_product(v, i + charging * v) for v, i in sides], axis=1)
        """Per line and end, the complex power that enters the line there."""
        self.series_loss = np.abs(impedance) * np.abs(current[:, 1]) ** 2
        """Per line, the apparent power that it loses for each unit of its pair's |I|²."""


def _product(a: Array, b: Array) -> Array:
    """(a₀V + a₁I)(b₀V + b₁I)*."""
    a0, a1 = a.T
    b0, b1 = b.conj().T
    return np.column_stack([a0 * b0, a0 * b1 + a1 * b0, 1j * (a0 * b1 - a1 * b0), a1 * b1])

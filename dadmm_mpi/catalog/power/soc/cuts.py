"""The linear constraints that follow from a pair's limits on its angle and its voltages.

With the cone they give the convex hull of the pair's AC states, so PowerModels' bounds on the real and the
imaginary part of the voltages' product hold too. The last two are from Coffrin, Hijazi and Van Hentenryck,
"Strengthening the SDP Relaxation of AC Power Flows with Convex Envelopes, Bound Tightening, and Lifted
Nonlinear Cuts".
"""

from typing import NamedTuple

import numpy as np

from dadmm_mpi.arrays import Array
from dadmm_mpi.catalog.power.soc.pairs import Pairs


class Cuts(NamedTuple):
    """Constraints  factors · variables ≤ side, each on the variables of one pair."""

    pairs: Array
    factors: Array
    sides: Array


def pair_angle_limits(pairs: Pairs, line_limits: Array) -> Array:
    """The tightest angle limits among each pair's lines.

    No convex set excludes part of a range wider than 180°. So such a range is cut to 90° on either side of
    the phase shift, or dropped if it holds all of that.
    """
    turned = np.where(pairs.is_reversed[:, None], -line_limits[:, ::-1], line_limits)
    limits = np.outer([-np.inf, np.inf], np.ones(len(pairs.ends)))
    low, high = limits
    np.maximum.at(low, pairs.of_line, turned[:, 0])
    np.minimum.at(high, pairs.of_line, turned[:, 1])
    least = pairs.shift - np.pi / 2
    most = pairs.shift + np.pi / 2
    limits = np.where(high - low > np.pi, np.clip(limits, least, most), limits)
    return np.where((low <= least) & (high >= most), [[-np.inf], [np.inf]], limits).T


def angle_cuts(pairs: Pairs, angles: Array, voltages: Array) -> Cuts:
    """The cuts that follow from the limits on each pair's `angles` and each bus's `voltages`."""
    limited = np.flatnonzero(np.isfinite(angles).all(axis=1))
    low, high = angles[limited].T

    def turned(chosen: Array, angle: Array) -> Array:
        return pairs.product[chosen] * np.exp(-1j * angle)[:, None]

    zeros = np.zeros(len(limited))
    rows = [(limited, turned(limited, high).imag, zeros), (limited, -turned(limited, low).imag, zeros)]

    boxed = limited[np.isfinite(voltages[pairs.ends[limited]]).all(axis=(1, 2))]
    low, high = angles[boxed].T
    least, most = voltages[pairs.ends[boxed]].transpose(2, 0, 1)
    sums = least + most
    cosine = np.cos((high - low) / 2)
    along = sums.prod(axis=1)[:, None] * turned(boxed, (low + high) / 2).real
    for corner, opposite in ((most, least), (least, most)):
        squares = np.einsum("pe,pek->pk", (corner * sums)[:, ::-1], pairs.squares[boxed])
        product = corner.prod(axis=1)
        side = cosine * product * (product - opposite.prod(axis=1))
        rows.append((boxed, cosine[:, None] * squares - along, side))
    return Cuts(*map(np.concatenate, zip(*rows, strict=True)))

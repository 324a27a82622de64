"""How far a solution of the relaxation is from an AC power flow.

It is one if each pair's cone is tight, and the pairs' angles add up to zero around each loop.
"""

import numpy as np

from dadmm_mpi.arrays import Array
from dadmm_mpi.catalog.power.by_areas import GridState
from dadmm_mpi.catalog.power.soc.grid import AcGrid
from dadmm_mpi.readers.matpower.case import VA

_NO_LOSS = 1e-5  # of the whole load: a smaller excess loss is within the solution's tolerance
_NO_ANGLE = 1e-3  # degrees; likewise
_INEXACT = "So this is no AC power flow, and the AC optimum may cost more."


def line_gaps(grid: AcGrid, variables: Array, angles: Array) -> dict[str, Array]:
    """The lines' columns on tightness in solution.csv, from each pair's variables and each bus's angle."""
    pairs = grid.pairs
    square, active, reactive, current = variables.T
    excess = np.maximum(current - (active**2 + reactive**2) / square, 0)
    second = np.einsum("pk,pk->p", pairs.squares[:, 1], variables)
    gap = excess * np.abs(pairs.impedance * pairs.product[:, 0]) ** 2 / second
    products = _products(grid, variables)
    miss = np.abs(np.angle(products * np.exp(-1j * (angles[pairs.ends] @ [1, -1]))))
    return {
        "angle_deg": np.angle(products, deg=True)[pairs.of_line] * np.where(pairs.is_reversed, -1, 1),
        "cone_gap": gap[pairs.of_line],
        "excess_loss_mva": excess[pairs.of_line] * pairs.series_loss * grid.base,
        "loop_gap_deg": np.degrees(miss)[pairs.of_line],
    }


def bus_angles(grid: AcGrid, variables: Array) -> Array:
    """Each bus's angle, summed from its island's reference along a spanning tree of the stiffest lines."""
    from scipy.sparse import csgraph, csr_array

    ends = grid.pairs.ends
    count = len(grid.numbers)
    lengths = csr_array((np.abs(grid.pairs.impedance), tuple(ends.T.astype(np.int32))), (count, count))
    tree = csgraph.minimum_spanning_tree(lengths)
    angles = np.zeros(count)
    drops = dict(zip(map(tuple, ends.tolist()), np.angle(_products(grid, variables)).tolist(), strict=True))
    for reference, *_ in grid.references:
        order, parents = csgraph.breadth_first_order(tree, reference, directed=False)
        angles[reference] = np.radians(grid.bus[reference, VA]) * grid.is_reference[reference]
        for bus, parent in zip(order[1:].tolist(), parents[order[1:]].tolist(), strict=True):
            angles[bus] = angles[parent] - drops.get((parent, bus), 0) + drops.get((bus, parent), 0)
    return angles


def verdict(grid: AcGrid, state: GridState) -> str:
    """Say in a sentence or two whether the solution is an AC power flow."""
    lines = state["line"]
    noise = _NO_LOSS * grid.usual_load * grid.base * len(grid.numbers)
    excess = lines["excess_loss_mva"]
    loop = lines["loop_gap_deg"].max(initial=0)
    if loose := np.count_nonzero(excess > noise):
        worst = lines["cone_gap"].argmax()
        return (
            f"The cones are not tight on {loose:,} of {len(excess):,} lines: the largest gap is"
            f" {lines['cone_gap'][worst]:.2g}, on line {grid.rows[worst] + 1}, and the losses are"
            f" {excess.sum():,.5g} MVA more than the flows explain. {_INEXACT}"
        )
    if loop > _NO_ANGLE:
        return f"All cones are tight, but the angles around a loop miss by up to {loop:.3g}°. {_INEXACT}"
    exact = "" if grid.left_out else ", and its cost is the AC optimum"
    return f"All cones are tight and the angles fit, so this is an AC power flow{exact}."


def _products(grid: AcGrid, variables: Array) -> Array:
    return np.einsum("pk,pk->p", grid.pairs.product, variables)

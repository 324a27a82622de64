"""The impedance that an area shows at its tie lines, from which the first penalty follows.

An ADMM message is a wave that carries a flow and an angle. It is reflected least, and so the areas agree
soonest, when the ratio of the two penalties matches the impedance on either side.
"""

import numpy as np

from dadmm_mpi.arrays import Array, Matrix
from dadmm_mpi.program.matrices import dense, from_entries, is_dense

_LEAKAGE = 1e-9  # to the ground, so that an island without a tie line leaves the matrix regular
_NEGLIGIBLE = 1e3 * _LEAKAGE  # an admittance below this share is only that leakage


def matched_impedances(ends: Array, reactance: Array, inner: int, ports: int) -> Array:
    """Per port, the geometric mean of its impedances with the other ports shorted and with them open.

    The lines join the nodes `ends`. The first `inner` nodes are buses; then come the `ports`.
    """
    if not ports:
        return np.empty(0)
    laplacian = _laplacian(ends, reactance, inner + ports)
    border = dense(laplacian[:inner, inner:])
    response = _solve(laplacian[:inner, :inner], border)
    port_block = dense(laplacian[inner:, inner:])
    admittance = port_block - border.T @ response  # Kron's reduction
    is_through = admittance.diagonal() > _NEGLIGIBLE * port_block.diagonal()  # another port takes the flow
    shorted = 1 / np.where(is_through, admittance.diagonal(), 1.0)
    opened = np.linalg.pinv(admittance, rcond=_NEGLIGIBLE, hermitian=True).diagonal()
    return np.where(is_through & (opened > 0), np.sqrt(shorted * np.abs(opened)), 2 / port_block.diagonal())


def dc_power_flow(ends: Array, reactance: Array, injections: Array) -> Array:
    """The lines' flows under the DC model, for injections that add up to zero on each island."""
    angles = _solve(_laplacian(ends, reactance, len(injections)), injections)
    return angles[ends] @ [1, -1] / reactance


def _laplacian(ends: Array, reactance: Array, nodes: int) -> Matrix:
    start, end = ends.T
    isolated = np.setdiff1d(np.arange(nodes), ends)
    rows = np.concatenate([start, end, start, end, isolated])
    columns = np.concatenate([start, end, end, start, isolated])
    values = np.tile(1 / reactance, 4) * np.repeat([1 + _LEAKAGE, -1], 2 * len(ends))
    return from_entries(rows, columns, np.append(values, isolated + 1.0), (nodes, nodes))


def _solve(matrix: Matrix, side: Array) -> Array:
    if is_dense(matrix):
        return np.linalg.solve(matrix, side)
    from scipy.sparse.linalg import splu

    return splu(matrix.tocsc()).solve(side)

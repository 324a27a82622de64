"""The impedance that an area shows at its tie lines, from which the first penalty follows.

An ADMM message is a wave that carries a flow and an angle. It is reflected least, and so the areas agree
soonest, when the ratio of the two penalties matches the impedance on either side.
"""

import numpy as np

from dadmm_mpi.arrays import Array
from dadmm_mpi.program.matrices import dense, from_entries, is_dense

_LEAKAGE = 1e-9  # to the ground, so that an island without a tie line leaves the matrix regular
_NEGLIGIBLE = 1e3 * _LEAKAGE  # an admittance below this share is only that leakage


def matched_impedances(ends: Array, reactance: Array, inner: int, ports: int) -> Array:
    """Per port, the geometric mean of its impedances with the other ports shorted and with them open.

    The lines join the nodes `ends`. The first `inner` nodes are buses; then come the `ports`.
    """
    start, end = ends.T
    isolated = np.setdiff1d(np.arange(inner), ends)
    rows = np.concatenate([start, end, start, end, isolated])
    columns = np.concatenate([start, end, end, start, isolated])
    values = np.tile(1 / reactance, 4) * np.repeat([1 + _LEAKAGE, -1], 2 * len(ends))
    laplacian = from_entries(rows, columns, np.append(values, isolated + 1.0), (inner + ports, inner + ports))
    buses, border = laplacian[:inner, :inner], dense(laplacian[:inner, inner:])
    if is_dense(buses):
        response = np.linalg.solve(buses, border)
    else:
        from scipy.sparse.linalg import splu

        response = splu(buses.tocsc()).solve(border)
    own = dense(laplacian[inner:, inner:])
    admittance = own - border.T @ response  # Kron's reduction
    is_through = admittance.diagonal() > _NEGLIGIBLE * own.diagonal()  # another port takes the flow
    shorted = 1 / np.where(is_through, admittance.diagonal(), 1.0)
    opened = np.linalg.pinv(admittance, rcond=_NEGLIGIBLE, hermitian=True).diagonal()
    return np.where(is_through & (opened > 0), np.sqrt(shorted * np.abs(opened)), 2 / own.diagonal())

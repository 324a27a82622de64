"""The floor: mpi4py and NumPy alone, with no stopping test, no history and no checks of any kind."""

import os
import time
from collections.abc import Sequence

import numpy as np
from mpi4py import MPI

from dadmm_mpi.arrays import Array

_WORLD = MPI.COMM_WORLD


def relaxed_admm(
    data: Sequence[tuple[Array, Array]], neighbors: Sequence[Sequence[int]], penalty: float, iterations: int
) -> tuple[float, Array]:
    """Least squares. Gives the loop's seconds and this agent's x."""
    (M, y), near = data[_WORLD.rank], neighbors[_WORLD.rank]
    inverse, pull = np.linalg.inv(M.T @ M + penalty * len(near) * np.eye(M.shape[1])), M.T @ y
    z, sent, received = np.zeros((3, len(near), M.shape[1]))
    requests = _wire(near, sent, received)
    start = time.perf_counter()
    for _ in range(iterations):
        x = inverse.dot(pull + z.sum(axis=0))
        np.subtract(2 * penalty * x, z, out=sent)
        _exchange(requests)
        z += received
        z *= 0.5
    return _seconds_since(start, requests), x


def exchanges(neighbors: Sequence[Sequence[int]], width: int, iterations: int) -> float:
    """The seconds that one exchange of `width` numbers with each neighbour takes."""
    near = neighbors[_WORLD.rank]
    sent, received = np.full((2, len(near), width), float(_WORLD.rank))
    requests = _wire(near, sent, received)
    start = time.perf_counter()
    for _ in range(iterations):
        _exchange(requests)
    seconds = _seconds_since(start, requests)
    assert (np.array(near) == received.T).all()
    return seconds / iterations


def _wire(neighbors: Sequence[int], sent: Array, received: Array) -> list[MPI.Prequest]:
    requests = [_WORLD.Recv_init(row, j) for j, row in zip(neighbors, received, strict=True)]
    requests += [_WORLD.Send_init(row, j) for j, row in zip(neighbors, sent, strict=True)]
    _exchange(requests)
    _WORLD.Barrier()
    return requests


def _exchange(requests: list[MPI.Prequest]) -> None:
    MPI.Prequest.Startall(requests)
    while not MPI.Request.Testall(requests):
        os.sched_yield()  # faster than Waitall where ranks share cores, and no slower elsewhere


def _seconds_since(start: float, requests: list[MPI.Prequest]) -> float:
    seconds = time.perf_counter() - start
    barrier = _WORLD.Ibarrier()
    while not barrier.Test():  # a rank that exits at once would take the processor from the others' loops
        time.sleep(0.01)
    for request in requests:
        request.Free()
    return seconds

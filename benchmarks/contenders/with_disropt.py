"""DISROPT through its public API, with its logs off and costs as explicit forms, its quickest way."""

import time
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from disropt.agents import Agent
from disropt.algorithms import ADMM, DualSubgradientMethod, GradientTracking
from disropt.functions import QuadraticForm, Variable
from disropt.problems import ConstraintCoupledProblem, Problem
from mpi4py import MPI

from benchmarks.instances import Fleet
from dadmm_mpi.arrays import Array

_WORLD = MPI.COMM_WORLD
_Data = Sequence[tuple[Array, Array]]


def admm(data: _Data, weights: Array, penalty: float, iterations: int) -> tuple[float, Array]:
    """Least squares. Gives the loop's seconds and this agent's x."""
    agent, zero = _fitting_agent(data, weights)
    algorithm = ADMM(agent, {j: zero.copy() for j in [*agent.in_neighbors, agent.id]}, zero)
    return _timed(algorithm.run, iterations, penalty), algorithm.get_result()[0].ravel()


def gradient_tracking(data: _Data, weights: Array, step: float, iterations: int) -> tuple[float, Array]:
    algorithm = GradientTracking(*_fitting_agent(data, weights))
    return _timed(algorithm.run, iterations, step), algorithm.get_result().ravel()


def dual_subgradient(
    fleet: Fleet, weights: Array, step: float, iterations: int, block: int, time_limit: float
) -> tuple[list[float], Array]:
    """Charging. Gives the seconds of each block of iterations that it took, and this vehicle's plan."""
    agent, slots = _agent(weights), len(fleet.prices)
    x, eye, i = Variable(slots), np.eye(slots), agent.id
    rows = np.vstack([eye, -eye, np.ones(slots), -np.ones(slots)])
    limits = np.concatenate([fleet.chargers[i], np.zeros(slots), [fleet.most[i], -fleet.least[i]]])
    agent.set_problem(
        ConstraintCoupledProblem(
            fleet.prices[:, None] @ x, [rows.T @ x <= limits[:, None]], x - fleet.share[:, None]
        )
    )
    algorithm = DualSubgradientMethod(agent, np.zeros((slots, 1)))
    seconds: list[float] = []
    while len(seconds) * block < iterations and _WORLD.bcast(sum(seconds) < time_limit):
        seconds.append(_timed(algorithm.run, block, step))
    return seconds, algorithm.get_result()[1].ravel()


def _agent(weights: Array) -> Agent:
    row = weights[_WORLD.rank]
    near = [j for j in row.nonzero()[0].tolist() if j != _WORLD.rank]
    return Agent(near, list(near), in_weights=row.tolist())


def _fitting_agent(data: _Data, weights: Array) -> tuple[Agent, Array]:
    agent, (M, y) = _agent(weights), data[_WORLD.rank]
    agent.set_problem(Problem(QuadraticForm(Variable(M.shape[1]), M.T @ M / 2, -M.T @ y[:, None])))
    return agent, np.zeros((M.shape[1], 1))


def _timed(run: Callable[..., Any], *arguments: Any) -> float:
    _WORLD.Barrier()
    start = time.perf_counter()
    run(*arguments)
    return time.perf_counter() - start

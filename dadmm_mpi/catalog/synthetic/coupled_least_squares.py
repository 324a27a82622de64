"""A least-squares cost on what the agents do together, in the coupled form."""

import numpy as np

from dadmm_mpi.arrays import Array
from dadmm_mpi.problems.local import Coupling, LocalProblem, Node
from dadmm_mpi.program.compose import combine
from dadmm_mpi.program.program import Program


def with_residual(local_cost: Program, A: Array, target: Array, node: Node) -> LocalProblem:
    """This agent's part of  minimize Σ local_cost_i(x_i) + ‖Σ A_i x_i − target‖².

    As in Chang's equation 3, the residual is a further variable r, with Σ A_i x_i − r = target. Agent 0 keeps
    it in private.
    """
    rows = len(target)
    program = local_cost
    if node.index == 0:
        size = local_cost.size + rows
        squares = Program(rows, P=2 * np.eye(rows))
        program = combine(
            size, [(local_cost, np.arange(local_cost.size)), (squares, np.arange(local_cost.size, size))]
        )
        A = np.hstack([A, -np.eye(rows)])
    return LocalProblem(program, (local_cost.size,), Coupling(A, target / node.count, np.zeros(rows, bool)))


def residual_alone(target: Array, node: Node) -> LocalProblem:
    """The problem of an agent 0 whose only variable is the residual r."""
    rows = len(target)
    coupling = Coupling(-np.eye(rows), target / node.count, np.zeros(rows, bool))
    return LocalProblem(Program(rows, P=2 * np.eye(rows)), coupling=coupling)

"""A least-squares cost on what the agents do together, in the coupled form."""

import numpy as np

from dadmm_mpi.arrays import Array
from dadmm_mpi.problems.local import Coupling, LocalProblem, Node
from dadmm_mpi.program.compose import combine
from dadmm_mpi.program.program import Program


def with_residual(own: Program, A: Array, target: Array, node: Node) -> LocalProblem:
    """This agent's part of  minimize Σ own_i(x_i) + ‖Σ A_i x_i − target‖².

    As in Chang's equation 3, the residual is a further variable r, with Σ A_i x_i − r = target. Agent 0 keeps
    it in private.
    """
    rows = len(target)
    program = own
    if node.index == 0:
        size = own.size + rows
        squares = Program(rows, P=2 * np.eye(rows))
        program = combine(size, [(own, np.arange(own.size)), (squares, np.arange(own.size, size))])
        A = np.hstack([A, -np.eye(rows)])
    return LocalProblem(program, (own.size,), Coupling(A, target / node.count, np.zeros(rows, bool)))


def residual_alone(target: Array, node: Node) -> LocalProblem:
    """The part of an agent 0 that has nothing but r."""
    rows = len(target)
    coupling = Coupling(-np.eye(rows), target / node.count, np.zeros(rows, bool))
    return LocalProblem(Program(rows, P=2 * np.eye(rows)), coupling=coupling)

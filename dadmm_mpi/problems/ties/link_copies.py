"""Costs on links as shared values: each end takes on its own cost, with a copy of the other's variable.

Both ends then agree on the pair of their variables, the lower-numbered agent's first.
"""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from dadmm_mpi.arrays import Array, Matrix
from dadmm_mpi.errors import InputError
from dadmm_mpi.problems.links import Link, SquaredDifference, cost_at_one_end
from dadmm_mpi.problems.local import Coupling, LocalProblem, Origin
from dadmm_mpi.program.compose import combine
from dadmm_mpi.program.matrices import selection, stack
from dadmm_mpi.program.program import Program

NO_COST = SquaredDifference(0.0)


def pair_name(i: int, j: int) -> str:
    """The name under which two neighbours share the pair of their variables."""
    return f"link({min(i, j)}, {max(i, j)})"


def with_copies(
    problem: LocalProblem, index: int, links: Mapping[int, Link]
) -> tuple[Program, dict[int, Matrix]]:
    """Agent `index`'s program with its costs on these links, and for each the map from x to the pair."""
    width = problem.public
    size = problem.program.size
    mine = np.arange(width)
    parts = [(problem.program, np.arange(size))]
    pairs = {}
    for j, link in links.items():
        cost = cost_at_one_end(link, width)
        added = np.arange(size, size + cost.size - width)  # the copy, and then the cost's private variables
        parts.append((cost, np.concatenate([mine, added])))
        pairs[j] = np.concatenate([mine, added[:width]] if index < j else [added[:width], mine])
        size += len(added)
    return combine(size, parts), {j: selection(pair, size) for j, pair in pairs.items()}


def links_as_names(problem: LocalProblem, index: int, neighbors: list[int]) -> LocalProblem:
    """The same agent with a shared name in place of the cost on its link to each of these neighbours."""
    costs = problem.costs_on_links
    links = {j: NO_COST if costs is None else costs.get(j, NO_COST) for j in neighbors}
    program, pairs = with_copies(problem, index, links)
    names = {pair_name(index, j): matrix for j, matrix in pairs.items()}
    if taken := sorted(names.keys() & problem.ties.keys()):
        raise InputError(f"the name {taken[0]!r} stands for the cost on that link; give the tie another")
    own_size = problem.program.size

    def widened(matrix: Matrix) -> Matrix:
        return stack([matrix.T, np.zeros((program.size - own_size, matrix.shape[0]))]).T

    no_ties = Coupling(np.zeros((0, own_size)), np.zeros(0), np.zeros(0, bool))
    return replace(
        problem,
        program=program,
        shape=(own_size,) if problem.shape is None else problem.shape,
        coupling=None,
        couplings={name: replace(part, A=widened(part.A)) for name, part in problem.all_couplings.items()},
        values={name: widened(matrix) for name, matrix in (problem.values or {}).items()} | names,
        shared={j: widened(matrix) for j, matrix in (problem.shared or {}).items()},
        links={} if problem.shared is None else problem.links,
        link_costs=None,
        origin=Origin(problem, np.arange(own_size), problem.program, no_ties, {}),
    )


def split_pair(pair: Array, index: int, j: int) -> tuple[Array, Array]:
    """Agent `index`'s half of a pair or of its multiplier, and neighbour j's half."""
    first, second = pair.reshape(2, -1)
    return (first, second) if index < j else (second, first)

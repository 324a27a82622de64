"""The inverse of splitting, for duals: the whole program's multipliers, from a run and the agents' problems.

A row that became a coupling has the run's price. With its ties charged at the run's multipliers, an agent's
own problem has the network's solution, and so the network's multipliers for the rows that the agent holds.
"""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from dadmm_mpi.arrays import Array
from dadmm_mpi.centralized.multipliers import multipliers_at
from dadmm_mpi.errors import RunError
from dadmm_mpi.problems.cvxpy.reductions.multipliers import Multipliers, row_count
from dadmm_mpi.problems.local import LocalProblem
from dadmm_mpi.program.compose import or_zeros
from dadmm_mpi.program.program import Program
from dadmm_mpi.program.terms.base import Family
from dadmm_mpi.splitting.subproblems import Subproblems


def whole_multipliers(
    program: Program,
    subproblems: Subproblems,
    x: Array,
    prices: Mapping[str, Array],
    of_shared: Sequence[Mapping[str, Array]],
) -> Multipliers:
    """Of the `program` that was split, at its solution x. Raises RunError if an agent's cannot be found.

    `prices` and `of_shared` are the run's: those of the couplings, and each agent's for its shared values.
    """
    terms = subproblems.terms
    x = subproblems.rewritten.with_new_entries(x)
    by_row = np.zeros(terms.matrix.shape[0] + 1)  # the last takes the rows that rewriting has added
    bounds = np.zeros(len(x))
    for name, price in prices.items():
        by_row[subproblems.rows_of_coupling(name)] = price
    for agent in range(subproblems.count):
        problem, columns, families, source_rows, balancing = subproblems.of_agent(agent)
        if not len(columns):
            continue
        try:
            found = balancing.invert(
                multipliers_at(_lagrangian(problem, prices, of_shared[agent]), x[columns])
            )
        except RunError as error:
            raise RunError(f"agent {agent}'s own problem gave no duals: {error}") from error
        bounds[columns] += found.bounds  # every holder of a copy has its bounds
        values = found.by_row()
        for rows, places in zip(source_rows, _places(problem.program, families), strict=True):
            if len(places):
                by_row[rows] = values[places]

    values = np.zeros(row_count(program))
    for span, places in zip(terms.spans, _places(program, terms.families), strict=True):
        if len(places):
            values[places] = by_row[span]
    return Multipliers.from_rows(program, values, bounds[: program.size])


def _lagrangian(
    problem: LocalProblem, prices: Mapping[str, Array], of_shared: Mapping[str, Array]
) -> Program:
    """The agent's program, with its ties charged in the cost."""
    q = or_zeros(problem.program.q, problem.program.size)
    for name, coupling in problem.all_couplings.items():
        q = q + prices[name] @ coupling.A
    for name, matrix in (problem.values or {}).items():
        q = q + of_shared[name] @ matrix
    return replace(problem.program, q=q)


def _places(program: Program, families: Sequence[Family]) -> list[Array]:
    """For the families that make up the program, their rows' places in `Multipliers.by_row`.

    Like terms have the same order in both. A cost other than a hinge has no multipliers, and so no places.
    """
    numbered = Multipliers.from_rows(program, np.arange(row_count(program)), np.zeros(0))
    alike: dict[tuple[str, int, Any], list[Array]] = defaultdict(list)
    alike["equal", 1, None] = [numbered.equal]
    alike["below", 1, None] = [numbered.below]
    alike["hinge", 1, None] = [numbered.hinges]
    for rows in numbered.balls:
        alike["ball", len(rows), None].append(rows)
    for cone, rows in zip(program.cones, numbered.cones, strict=True):
        kind = "power cone" if cone.kind == "power" else cone.kind
        alike[kind, len(rows), cone.exponent].append(rows)
    remaining = {key: np.concatenate(rows) for key, rows in alike.items()}
    places = []
    for family in families:
        key = family.kind, family.block, family.detail
        taken, remaining[key] = np.split(remaining.get(key, np.arange(0)), [len(family.offset)])
        places.append(taken)
    return places

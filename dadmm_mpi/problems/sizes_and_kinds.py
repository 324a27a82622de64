"""The little that an agent tells the others at start-up: sizes and kinds, never data."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dadmm_mpi.arrays import Array
from dadmm_mpi.problems.digest import digest
from dadmm_mpi.problems.links import Equal, Link, OwnCost, Projection, SquaredDifference
from dadmm_mpi.problems.local import Form, LocalProblem, Node
from dadmm_mpi.program.compose import has_domain, has_set
from dadmm_mpi.program.evaluate import is_smooth
from dadmm_mpi.program.numbers.magnitudes import magnitudes
from dadmm_mpi.program.smooth import precision_of_sum
from dadmm_mpi.solvers.closed_form.separable import is_diagonal

_EVERY_NEIGHBOR = -1


class Profile(NamedTuple):
    """What the others need to check that the agents' problems fit together and suit the rule."""

    index: int  # type: ignore[assignment]
    form: Form
    public: int
    inequality: tuple[bool, ...]
    """Whether each coupling row is an inequality."""
    widths: dict[int, int]
    """How many numbers it shares with each agent."""
    links: dict[int, str]
    """Per neighbour, a text that is the same at both ends of a well-posed link."""
    has_block: bool
    lacks: dict[str, str]
    """See `Traits.lacks`."""
    is_correlated: bool
    """Whether its cost may have a Hessian that is not diagonal."""
    precision: float = 0.0
    """The precision of its coarsest `smooth` function."""

    def link_to(self, j: int) -> str | None:
        """The text of its link to agent j, if that is a neighbour."""
        return self.links.get(j) or self.links.get(_EVERY_NEIGHBOR)


def profile_of(problem: LocalProblem, node: Node, links: Sequence[Link], is_typical: bool = False) -> Profile:
    """The profile of the agent at `node`, with its `links` in the order of its neighbours.

    One that `is_typical` stands for a stack of agents, all of whose links are the same.
    """
    coupling = problem.coupling
    program = problem.program
    neighbors = [_EVERY_NEIGHBOR] if is_typical else node.neighbors
    inequality = () if coupling is None else np.broadcast_to(coupling.inequality, coupling.b.shape)
    has_other_terms = bool(program.losses or program.block_losses or program.smooth)
    return Profile(
        index=node.index,
        form=problem.form,
        public=problem.public,
        inequality=tuple(map(bool, inequality)),
        widths={j: part.shape[0] for j, part in (problem.shared or {}).items()},
        links={j: _signature(link) for j, link in zip(neighbors, links, strict=False)},
        has_block=problem.block is not None,
        lacks={what: f"agent {node.index} has {why}" for what, why in _lacks(problem, links).items()},
        is_correlated=has_other_terms or not is_diagonal(program.P),
        precision=precision_of_sum(program.smooth),
    )


def magnitudes_of(problem: LocalProblem) -> Array:
    """How large its data are: those of its own program and its ties, and then those of its links' costs."""
    couplings = problem.all_couplings.values()  # `ties` would take longer to build, at each new parameter
    shared = [*(problem.shared or {}).values(), *(problem.values or {}).values()]
    of_program = magnitudes(problem.program, [*(c.A for c in couplings), *shared], [c.b for c in couplings])
    costs = (problem.costs_on_links or {}).values()
    links = [magnitudes(link.program) for link in costs if isinstance(link, OwnCost)]
    return np.concatenate([of_program, np.max(links, axis=0) if links else 0 * of_program])


def _signature(link: Link) -> str:
    name = type(link).__name__
    return name if isinstance(link, Equal | OwnCost | Projection) else f"{name} {digest(link)}"


def _lacks(problem: LocalProblem, links: Sequence[Link]) -> dict[str, str]:
    program = problem.program
    lacks = {}
    if problem.public < program.size:
        lacks["gradient"] = lacks["subgradient"] = "private variables, or a cost that is written with them"
    elif has_domain(program):
        lacks["gradient"] = lacks["subgradient"] = "a cost that is defined only for nonnegative arguments"
    elif not all(term.is_total for term in program.smooth):
        lacks["gradient"] = lacks["subgradient"] = "a smooth function that is not finite on all of its set"
    elif any(loss.kind in ("exp", "absolute-power") for loss in program.losses):
        lacks["gradient"] = "an exponential or a power in its cost, for which no step size is safe"
    elif not is_smooth(program):
        lacks["gradient"] = "a cost with kinks"
    elif problem.form == "network" and not all(_has_gradient(link, problem.public) for link in links):
        lacks["gradient"] = "a link cost with kinks"
    if problem.origin is not None and problem.form == "shared":
        lacks["plain ties"] = "names"
    if has_set(program):
        lacks["free variables"] = "some"
    if problem.block is not None:
        lacks["links"] = lacks["equal ends"] = "a block"
    elif any(type(link) is not Equal for link in links):
        lacks["equal ends"] = "another set on a link"
    return lacks


def _has_gradient(link: Link, width: int) -> bool:
    if isinstance(link, OwnCost):
        return link.program.size == 2 * width and is_smooth(link.program) and not has_set(link.program)
    return isinstance(link, SquaredDifference)

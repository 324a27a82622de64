"""At start-up, the agents compare their names, find each name's route, and lower their problems."""

from collections.abc import Mapping
from typing import NamedTuple

from dadmm_mpi.errors import InputError
from dadmm_mpi.network.graph import Graph
from dadmm_mpi.problems.local import LocalProblem
from dadmm_mpi.problems.ties.link_copies import links_as_names
from dadmm_mpi.problems.ties.routes import Routing, route
from dadmm_mpi.problems.ties.uses import Uses, uses_of
from dadmm_mpi.runtime.setup.parts import blamed
from dadmm_mpi.runtime.tuning.name_scales import gather_guesses, needs_scales, with_scales
from dadmm_mpi.transport.world import World


class Routed(NamedTuple):
    """This rank's problems, ready to be lowered along the `routing`, if there is one."""

    problems: Mapping[int, LocalProblem]
    routing: Routing | None


def find_routes(
    problems: Mapping[int, LocalProblem], graph: Graph, world: World, known: Routing | None = None
) -> Routed:
    """Routes the names, unless a routing is `known`. Every rank calls it with its own agents."""
    flags = [
        (
            problem.is_named,
            problem.variables is not None or problem.maximize,
            problem.costs_on_links is not None,
        )
        for problem in problems.values()
    ]
    everyone = set().union(*world.gather(set(flags)))
    by_name = any(is_named for is_named, _, _ in everyone)
    has_new_fields = any(has_fields for _, has_fields, _ in everyone)
    has_link_costs = any(has_costs for _, _, has_costs in everyone)
    if not (by_name or has_new_fields):
        return Routed(problems, None)
    if by_name and has_link_costs:
        problems = with_links_as_names(problems, graph, world)
    if known is not None:
        return Routed(problems, known)
    uses = gather_uses(problems, world)
    routing = route(uses, graph.neighbors, by_name, "shared" if has_link_costs else None)
    if routing.cut:
        raise InputError(routing.cut)
    if needs_scales(routing):
        routing = with_scales(routing, problems, gather_guesses(problems, world))
    return Routed(problems, routing)


def gather_uses(problems: Mapping[int, LocalProblem], world: World) -> dict[int, Uses]:
    """The names of all agents, in their order. Every rank must call it."""
    gathered = world.gather({i: uses_of(problem) for i, problem in problems.items()})
    return dict(sorted(item for part in gathered for item in part.items()))


def with_links_as_names(
    problems: Mapping[int, LocalProblem], graph: Graph, world: World
) -> dict[int, LocalProblem]:
    """Rewrites each link that has a cost at either end as a tie by name."""
    local = {i: (problem.costs_on_links is not None, problem.public) for i, problem in problems.items()}
    gathered = [item for part in world.gather(local) for item in part.items()]
    has_costs = {i: flag for i, (flag, _) in gathered}
    sizes = {i: size for i, (_, size) in gathered}

    def rewritten(i: int) -> LocalProblem:
        linked = [j for j in graph.neighbors[i] if has_costs[i] or has_costs[j]]
        for j in linked:
            if sizes[j] != sizes[i]:
                raise InputError(
                    f"the variable of agent {i} has {sizes[i]} entries, but that of agent {j} has "
                    f"{sizes[j]}; `link` needs one size at both ends"
                )
        try:
            return links_as_names(problems[i], i, linked)
        except Exception as error:
            raise blamed(i, error) from error

    return world.together(lambda: {i: rewritten(i) for i in problems})

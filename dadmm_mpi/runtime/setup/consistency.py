"""The start-up check that the agents' problems are parts of one problem."""

import math
from collections.abc import Sequence
from operator import attrgetter

from dadmm_mpi.algorithms.rule import Traits
from dadmm_mpi.errors import InputError, SettingError
from dadmm_mpi.network.graph import Graph
from dadmm_mpi.problems.sizes_and_kinds import Profile

_SHOWN = 8
_FINEST_TOLERANCE = 50  # times a function's precision: the residuals add up the rounding of many gradients


def agree(profiles: Sequence[Profile], graph: Graph) -> Traits:
    """The whole problem's traits, from every agent's profile in order."""
    first = profiles[0]
    lacks = dict[str, str]()
    distinct = {id(profile): profile for profile in profiles}.values()  # those of a stack are one
    for profile in distinct:
        _check_like(profile, first)
        lacks = profile.lacks | lacks
    if first.form in ("consensus", "coupled"):
        _check_connected(graph, first.form)
    else:
        blocks = any(profile.has_block for profile in distinct)
        for profile in distinct:
            _check_widths(profile, profiles, blocks)
        if len({text for profile in distinct for text in profile.links.values()}) > 1:
            _check_links(profiles, graph)
    return Traits(first.form, graph, lacks)


def precision_notes(profiles: Sequence[Profile], tolerance: float) -> list[str]:
    """A note if some `smooth` function has too few digits for the tolerance."""
    coarsest = max(profiles, key=attrgetter("precision"))
    finest = _FINEST_TOLERANCE * coarsest.precision
    if not 0 < tolerance < finest:
        return []
    enough = 10 ** math.ceil(math.log10(finest))
    return [
        f"the gradient that smooth returns for agent {coarsest.index} has a precision of about "
        f"{coarsest.precision:.0e}, too coarse for stop.tolerance = {tolerance:g}: the solution is only "
        f"as accurate as that allows. Compute it in double precision, or ask for a tolerance of {enough:g}"
    ]


def _check_like(profile: Profile, first: Profile) -> None:
    agent = f"agent {profile.index}"
    if profile.form != first.form:
        raise InputError(
            f"{agent} has a problem of the {profile.form} form, but agent 0 of the {first.form} form"
        )
    if profile.form in ("consensus", "network") and profile.public != first.public:
        raise InputError(
            f"the variable of {agent} has {profile.public} entries, but that of agent 0 has {first.public}; "
            f"the {profile.form} form needs one size"
        )
    if len(profile.inequality) != len(first.inequality):
        rows = len(profile.inequality)
        theirs = len(first.inequality)
        raise InputError(f"the coupling of {agent} has {rows} rows, but that of agent 0 has {theirs}")
    if profile.inequality != first.inequality:
        raise InputError(
            f"the coupling of {agent} and that of agent 0 differ in which rows are == and which <="
        )


def _check_widths(profile: Profile, profiles: Sequence[Profile], blocks: bool) -> None:
    i = profile.index
    for j, width in profile.widths.items():
        if j not in profile.links and not (blocks and j == i):
            raise InputError(f"agent {i} shares with agent {j}, which is not its neighbour in the graph")
        theirs = profiles[j].widths.get(j if blocks else i, 0)
        if width != theirs:
            where = "puts into its own block" if blocks else "shares back"
            raise InputError(f"agent {i} shares {width} numbers with agent {j}, which {where} {theirs}")


def _check_links(profiles: Sequence[Profile], graph: Graph) -> None:
    for i, j in graph.edges:
        if profiles[i].link_to(j) != profiles[j].link_to(i):
            raise InputError(
                f"agents {i} and {j} describe their link differently; both ends must give the same"
            )


def _check_connected(graph: Graph, form: str) -> None:
    parts = graph.components
    if len(parts) > 1:
        listed = _shortened(["{" + _shortened(list(map(str, part))) + "}" for part in parts])
        cause = f"is not connected, as the {form} form needs; its {len(parts)} components are {listed}"
        raise SettingError(("graph",), cause)


def _shortened(names: list[str]) -> str:
    return ", ".join(names[:_SHOWN]) + (f" and {len(names) - _SHOWN} more" if len(names) > _SHOWN else "")

"""Quadratic programs given as matrices, in any of the four forms.

Agent i has the cost xᵀPx/2 + qᵀx + constant + l1‖x‖₁ on the set lower ≤ x ≤ upper, Gx ≤ h.
"""

from collections.abc import Sequence
from functools import cached_property
from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import BeforeValidator, ConfigDict, Field

from dadmm_mpi.arrays import Matrix
from dadmm_mpi.catalog.base import ConfigPath, ProblemKind, Section
from dadmm_mpi.catalog.common.file_patterns import agent_files
from dadmm_mpi.catalog.common.keys import by_shape, refuse
from dadmm_mpi.catalog.common.link_keys import AnyLink
from dadmm_mpi.catalog.custom.qp_entries import AgentArrays
from dadmm_mpi.catalog.custom.qp_terms import block_of, program_of, shared_of
from dadmm_mpi.errors import InputError
from dadmm_mpi.network.graph import Graph
from dadmm_mpi.problems.links import Link
from dadmm_mpi.problems.local import Coupling, Form, LocalProblem, Node
from dadmm_mpi.readers.documents.named_arrays import read_named_arrays
from dadmm_mpi.readers.documents.read import plain_data
from dadmm_mpi.readers.text import refusal


def _sparse_zeros(rows: int, columns: int) -> Matrix:
    from scipy import sparse

    return sparse.csr_array((rows, columns))


_MAX_DENSE_ZEROS = 10**8
_AgentKeys = dict[str, Any]
_Inline = Annotated[list[_AgentKeys], BeforeValidator(plain_data), Field(min_length=1)]
_Sense = Literal["==", "<="]


class EdgeLink(AnyLink):
    """An item of `links`: what holds on one edge, in place of `link`."""

    edge: tuple[int, int]


class Qp(ProblemKind):
    """The kind `qp`: an entry of the config, or a file, for each agent."""

    class Settings(Section):
        """The keys under `problem`; docs/problems.md describes them."""

        model_config = ConfigDict(ser_json_inf_nan="constants")

        form: Form = "consensus"
        agents: Annotated[
            Path | list[_AgentKeys],
            by_shape("a list of agents, or a pattern such as agent_{i}.npz", text=ConfigPath, items=_Inline),
        ]
        coupling: Annotated[
            _Sense | list[_Sense], by_shape("'==', '<=', or one per row", text=_Sense, items=list[_Sense])
        ] = "=="
        link: AnyLink | None = None
        links: list[EdgeLink] = []

    def __init__(self, settings: Settings, seed: int) -> None:
        super().__init__(settings, seed)
        self._sources: Sequence[Path | _AgentKeys]
        if isinstance(settings.agents, Path):
            self._sources, self.notes = agent_files(settings.agents, "agents")
            self.is_public = True
        else:
            self._sources = settings.agents
        self.agents = len(self._sources)
        if settings.form != "coupled" and settings.coupling != "==":
            raise refuse("coupling", cause="this key needs `form: coupled`")
        if settings.link:
            self._check_kind(settings.link, "link")
        self._link_index: dict[int, dict[int, int]] = {}  # [i][j] is the position of that edge in `links`
        for place, link in enumerate(settings.links):
            self._check_kind(link, "links", place)
            i, j = link.edge
            if i == j or not (0 <= i < self.agents and 0 <= j < self.agents):
                raise refuse("links", place, "edge", cause=f"expected two agents from 0 to {self.agents - 1}")
            if j in self._link_index.setdefault(i, {}):
                raise refuse("links", place, "edge", cause=f"the edge [{i}, {j}] is listed twice")
            self._link_index[i][j] = place
            self._link_index.setdefault(j, {})[i] = place
        if settings.form == "shared" and not isinstance(settings.agents, Path):
            pairs = [(i, j) for i in range(self.agents) for j in self._entry(i).shared if j < self.agents]
            self.graph = Graph(self.agents, pairs)

    def _check_kind(self, link: AnyLink, *keys: str | int) -> None:
        form = "network" if link.is_cost else "shared"
        if self.settings.form != form:
            raise refuse(*keys, "kind", cause=f"a link of kind '{link.kind}' needs `form: {form}`")

    def _entry(self, agent: int) -> AgentArrays:
        source = self._sources[agent]

        def refusal_of(key: str, cause: str) -> InputError:
            if isinstance(source, Path):
                return refusal(source, f"`{key}` of agent {agent}: {cause}")
            return refuse("agents", agent, *str(key).split("."), cause=cause)

        return AgentArrays(read_named_arrays(source) if isinstance(source, Path) else source, refusal_of)

    def _first_stated(self, size: str) -> int | None:
        """The first value that any agent states for a size, for agents whose entry leaves it open."""
        stated = (getattr(self._entry(agent), size) for agent in range(len(self._sources)))
        return next(filter(None, stated), None)

    @cached_property
    def _common_size(self) -> int:
        if self.settings.form not in ("consensus", "network"):
            return 1
        return self._first_stated("size") or 1

    @cached_property
    def _common_rows(self) -> int | None:
        return self._first_stated("coupling_rows")

    def local(self, node: Node) -> LocalProblem:
        entry = self._entry(node.index)
        form = self.settings.form
        form_of_key = {"A": "coupled", "b": "coupled"} | dict.fromkeys(entry.shared.values(), "shared")
        for key, needed_form in form_of_key.items():
            if key in entry.arrays and form != needed_form:
                raise entry.refusal_of(key, f"this key needs `form: {needed_form}`")
        if entry.block is not None and form != "shared":
            raise entry.refusal_of("block", "this key needs `form: shared`")
        program = program_of(entry, entry.size or self._common_size)
        if form == "coupled":
            return LocalProblem(program, coupling=self._coupling(entry, program.size))
        if form == "network":
            return LocalProblem(program, links=self._links(node, dict.fromkeys(node.neighbors, program.size)))
        if form == "shared":
            shared = shared_of(entry, node, program.size)
            links = self._links(node, {j: S.shape[0] for j, S in shared.items() if j != node.index})
            block = block_of(entry, shared.get(node.index))
            return LocalProblem(program, shared=shared, links=links, block=block)
        return LocalProblem(program)

    def _coupling(self, entry: AgentArrays, size: int) -> Coupling:
        rows = entry.coupling_rows or self._common_rows
        if rows is None:
            raise refuse("agents", cause="the form is coupled, but no agent has an `A`")
        senses = self.settings.coupling
        if isinstance(senses, list) and len(senses) != rows:
            raise refuse("coupling", cause=f"{len(senses)} rows are listed, but `A` has {rows}")
        A = entry.matrix("A", size)
        b = entry.vector("b", rows)
        if A is None:
            A = np.zeros((rows, size)) if rows * size <= _MAX_DENSE_ZEROS else _sparse_zeros(rows, size)
        inequality = np.broadcast_to(np.array(senses) == "<=", rows).copy()
        return Coupling(A, np.zeros(rows) if b is None else b, inequality)

    def _links(self, node: Node, widths: dict[int, int]) -> dict[int, Link]:
        """The link to each neighbour in `widths`, which says how many numbers each end of it holds."""
        places = self._link_index.get(node.index, {})
        if unlinked := places.keys() - widths.keys():
            j = next(iter(unlinked))
            cause = "share nothing" if j in node.neighbors else "are not neighbours in the graph"
            raise refuse("links", places[j], "edge", cause=f"agents {node.index} and {j} {cause}")
        links = {}
        for j, width in widths.items():
            link = self.settings.links[places[j]] if j in places else self.settings.link
            if link is None:
                if self.settings.form == "network":
                    cause = f"the edge [{node.index}, {j}] needs a cost, such as {{kind: l2, weight: 1}}"
                    raise refuse("link", cause=cause)
                continue
            if misfit := link.misfit(width):
                name, count = misfit
                keys = ("links", places[j]) if j in places else ("link",)
                cause = f"has {count} numbers, but agents {node.index} and {j} share {width}"
                raise refuse(*keys, name, cause=cause)
            links[j] = link.build()
        return links

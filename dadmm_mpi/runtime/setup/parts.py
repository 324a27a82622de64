"""Building this rank's agents' problems. Like ones are stacked as they come, to take little memory."""

import re
from collections import defaultdict
from collections.abc import Hashable, Iterable, Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from dadmm_mpi.arrays import Array
from dadmm_mpi.errors import InputError, RunError, SettingError
from dadmm_mpi.network.graph import Graph
from dadmm_mpi.problems.digest import EachAgent, digest, digests
from dadmm_mpi.problems.interface import links_of
from dadmm_mpi.problems.links import Link
from dadmm_mpi.problems.local import LocalProblem, Node
from dadmm_mpi.program.stacks import with_arrays
from dadmm_mpi.runtime.job import Job
from dadmm_mpi.runtime.setup.stacked import (
    Unbatched,
    keeps_originals,
    problem_key,
    problem_of,
    stacked_problems,
)
from dadmm_mpi.runtime.tuning.thresholds import Units
from dadmm_mpi.solvers.choose import patterns
from dadmm_mpi.tracebacks import describe

_BATCH_NUMBERS = 2**15  # on a batch's links, so that its arrays stay in the processor's cache
_LEAST_BATCH = 64  # agents, however many numbers they have


class Part(NamedTuple):
    """The problem of one agent, or the stack of several like agents' problems."""

    index: Any
    """The agent's number, or an array of them in ascending order."""
    problem: LocalProblem
    links: Sequence[Link]
    """The link to each neighbour. In a stack, all agents have the same."""
    digests: Sequence[str] = ()
    """The digest of each agent's data, where the run has a folder."""
    originals: Sequence[LocalProblem] = ()
    """In a stack, each agent's own problem, where that has more than the stack holds."""
    obstacle: Unbatched | None = None
    """Why it can be in no stack, whatever the other agents are like."""

    @property
    def is_stack(self) -> bool:
        return bool(self.problem.program.batch)

    @property
    def first(self) -> int:
        """The lowest agent."""
        return int(self.index[0]) if self.is_stack else self.index

    def one_by_one(self) -> Iterator["Part"]:
        """Each agent's own part."""
        return map(self.single, range(len(self.index))) if self.is_stack else iter([self])

    def single(self, position: int) -> "Part":
        """The part of one agent of a stack."""
        problem = self.originals[position] if self.originals else problem_of(self.problem, position)
        return Part(int(self.index[position]), problem, self.links, self.digests[position : position + 1])

    def subset(self, positions: Array, graph: Graph) -> "Part":
        """The part of one or more agents of a stack."""
        if len(positions) == 1:
            return self.single(int(positions[0]))
        if self.originals:
            return _stack([self.single(k) for k in positions.tolist()], graph)
        digests = [self.digests[k] for k in positions.tolist()] if self.digests else ()
        return Part(self.index[positions], problem_of(self.problem, positions), self.links, digests)


def build_problem(job: Job, node: Node) -> LocalProblem:
    """Calls the model for one agent's problem, and names the agent in any error."""
    try:
        problem = job.build(node)
        if not isinstance(problem, LocalProblem):
            raise InputError(f"the model must return from_cvxpy(...), not {type(problem).__name__}")
        return problem
    except (Exception, SystemExit) as error:
        raise blamed(node.index, error) from error


def part_for(problem: LocalProblem, node: Node) -> Part:
    """Returns the part of one agent whose problem has a plain form."""
    try:
        return Part(node.index, problem, links_of(problem, node))
    except (Exception, SystemExit) as error:
        raise blamed(node.index, error) from error


def with_digests(part: Part) -> Part:
    """Returns the part with a fingerprint of each agent's data, for its checkpoints."""
    if part.originals:
        return part._replace(digests=[with_digests(single).digests[0] for single in part.one_by_one()])
    problem = part.problem
    program = problem.program
    if program.batch:
        program = with_arrays(program, lambda array: array.view(EachAgent), program.batch)
        coupling = problem.coupling and replace(problem.coupling, b=problem.coupling.b.view(EachAgent))
        problem = replace(problem, program=program, coupling=coupling)
    data = digested_data(problem, part.links)
    try:
        return part._replace(digests=digests(data, *program.batch) if program.batch else [digest(data)])
    except (Exception, SystemExit) as error:
        raise blamed(part.first, error) from error


def digested_data(problem: LocalProblem, links: Sequence[object]) -> object:
    """What a checkpoint's fingerprint of an agent is made of."""
    return problem.program, problem.coupling, sorted((problem.shared or {}).items()), links, problem.block


def blamed(index: int, error: BaseException) -> Exception:
    """The error to raise for one that came up while this agent was set up."""
    if isinstance(error, SettingError | RunError):
        return error
    if isinstance(error, InputError):
        names_agent = re.search(rf"\bagent {index}\b", str(error))
        return InputError(str(error) if names_agent else f"agent {index}: {error}")
    return RunError(f"agent {index} failed while its problem was built: {describe(error)}")


def stack_parts(parts: Iterable[Part], graph: Graph) -> list[Part]:
    """Stacks the like ones of single agents' parts, which come in order."""
    done: list[Part] = []
    waiting: dict[Hashable, list[Part]] = defaultdict(list)
    for part in parts:
        problem = part.problem
        degree = graph.degrees.item(part.index)
        neighbors = () if problem.shared is None else graph.neighbors[part.index]
        key = problem_key(problem, neighbors, part.links) if degree else None
        if key is None or isinstance(key, Unbatched):
            done.append(part._replace(obstacle=key))
            continue
        key = key, degree, graph.labels.item(part.index), _kind_of_variable(problem)
        like = waiting[key]
        like.append(part)
        if len(like) >= _LEAST_BATCH and len(like) * degree * _width(problem) >= _BATCH_NUMBERS:
            done += _stacks(waiting.pop(key), graph)
    done += (stack for like in waiting.values() for stack in _stacks(like, graph))
    return sorted(done, key=lambda part: part.first)


def _kind_of_variable(problem: LocalProblem) -> Hashable:
    stated = problem.stated
    return problem.is_plain, stated.public, stated.program.size


def _width(problem: LocalProblem) -> int:
    """About how many numbers an agent has on one link."""
    return problem.stated.program.size


def _stack(like: list[Part], graph: Graph) -> Part:
    problems = [part.problem for part in like]
    is_shared = problems[0].shared is not None
    stack = stacked_problems(problems, [graph.neighbors[part.index] for part in like] if is_shared else ())
    originals = problems if keeps_originals(problems[0]) else ()
    digests = [fingerprint for part in like for fingerprint in part.digests]
    return Part(np.array([part.index for part in like]), stack, like[0].links, digests, originals)


def _stacks(like: list[Part], graph: Graph) -> list[Part]:
    """Returns a stack for each pattern of values that the choice of a solver depends on."""
    if len(like) == 1:
        return like
    whole = _stack(like, graph)
    stack = whole.problem
    flags = patterns(stack.program if stack.origin is None else stack.origin.program)
    is_ordinary = _has_no_stand_ins(stack)
    if is_ordinary.all() and (flags == flags[0]).all():
        return [whole]
    by_pattern = defaultdict(list)
    for k, row in enumerate(np.packbits(flags, axis=1)):
        by_pattern[row.tobytes() if is_ordinary[k] else k].append(k)
    return [whole.subset(np.array(ks), graph) if len(ks) > 1 else like[ks[0]] for ks in by_pattern.values()]


def _has_no_stand_ins(stack: LocalProblem) -> Array:
    """Whether each agent is free of huge bounds, which may stand for none and so change a program's shape."""
    program = stack.program
    is_ordinary: Any = (
        np.ones(program.batch, bool) if program.h is None else (program.h < Units.PERHAPS_IDLE).all(axis=1)
    )
    for bounds in (np.abs(side) for side in (program.lower, program.upper) if side is not None):
        is_ordinary &= ((bounds < Units.PERHAPS_IDLE) | (bounds == np.inf)).all(axis=1)
    return is_ordinary

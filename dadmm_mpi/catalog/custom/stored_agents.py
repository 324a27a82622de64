"""The file that holds the agents of a split: their programs and ties as plain numbers, in an archive.

Every matrix comes back stored as it was, so that a resumed run has the same bits. The words in the file are
spelled out here, and stay as they are when a class or a field is renamed.
"""

from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from dadmm_mpi.arrays import Matrix
from dadmm_mpi.errors import InputError
from dadmm_mpi.problems.local import Coupling, LocalProblem
from dadmm_mpi.problems.ties.records import Slot
from dadmm_mpi.program.program import Ball, BlockLoss, Cone, GroupNorm, Loss, Program
from dadmm_mpi.runtime.checkpoint.archive import read_archive, write_archive

FORMAT_VERSION = 1


def write_agents(
    path: Path, problems: Iterable[LocalProblem], notes: Sequence[str], earlier_solves: int
) -> None:
    """For problems whose ties all have names, as those of `split` do."""
    agents = list(map(_stored_problem, problems))
    content = {"format": FORMAT_VERSION, "notes": list(notes), "earlier solves": earlier_solves}
    write_archive(path, content | {"agents": agents})


def read_agents(path: Path) -> tuple[list[LocalProblem], list[str], int]:
    """What `write_agents` was given. Raises InputError if the file cannot be used."""
    if not path.is_file():
        raise InputError(
            f"there is no file {path}; `dadmm.split` writes it, and it must be beside the config"
        )
    content = read_archive(path)
    if not isinstance(content, dict) or "format" not in content:
        raise InputError(f"{path} is damaged; run the script that called `dadmm.split` again")
    if content["format"] > FORMAT_VERSION:
        raise InputError(f"{path} was written in a newer format; upgrade dadmm-mpi to read it")
    return list(map(_problem, content["agents"])), content["notes"], content["earlier solves"]


def _stored_problem(problem: LocalProblem) -> dict[str, Any]:
    """Names are listed and are no keys, as an archive reserves one key."""
    return {
        "program": _stored_program(problem.program),
        "public": problem.public,
        "maximize": problem.maximize,
        "variables": [[name, slot.start, slot.shape] for name, slot in (problem.variables or {}).items()],
        "couplings": [
            [name, _stored_matrix(coupling.A), coupling.b, coupling.inequality]
            for name, coupling in problem.all_couplings.items()
        ],
        "shared": [[name, _stored_matrix(matrix)] for name, matrix in (problem.values or {}).items()],
    }


def _problem(stored: dict[str, Any]) -> LocalProblem:
    return LocalProblem(
        _program(stored["program"]),
        (stored["public"],),
        variables={name: Slot(start, tuple(shape)) for name, start, shape in stored["variables"]},
        couplings={name: Coupling(_matrix(A), b, senses) for name, A, b, senses in stored["couplings"]},
        values={name: _matrix(matrix) for name, matrix in stored["shared"]},
        maximize=stored["maximize"],
    )


def _stored_program(program: Program) -> dict[str, Any]:
    return {
        "size": int(program.size),
        "constant": float(program.constant),
        "P": _stored_matrix(program.P),
        "q": program.q,
        "l1": program.l1,
        "lower": program.lower,
        "upper": program.upper,
        "G": _stored_matrix(program.G),
        "h": program.h,
        "E": _stored_matrix(program.E),
        "e": program.e,
        "losses": [
            [t.kind, _stored_matrix(t.matrix), t.offset, t.weight, t.exponent] for t in program.losses
        ],
        "block losses": [
            [t.kind, _stored_matrix(t.matrix), t.offset, t.weight, list(map(int, t.shape))]
            for t in program.block_losses
        ],
        "groups": [[group.indices, group.weight] for group in program.groups],
        "balls": [[ball.indices, ball.center, ball.radius] for ball in program.balls],
        "cones": [
            [cone.kind, _stored_matrix(cone.matrix), cone.offset, cone.exponent] for cone in program.cones
        ],
    }


def _program(stored: dict[str, Any]) -> Program:
    return Program(
        stored["size"],
        constant=stored["constant"],
        P=_matrix(stored["P"]),
        q=stored["q"],
        l1=stored["l1"],
        lower=stored["lower"],
        upper=stored["upper"],
        G=_matrix(stored["G"]),
        h=stored["h"],
        E=_matrix(stored["E"]),
        e=stored["e"],
        losses=tuple(
            Loss(kind, _matrix(matrix), offset, weight, exponent)
            for kind, matrix, offset, weight, exponent in stored["losses"]
        ),
        block_losses=tuple(
            BlockLoss(kind, _matrix(matrix), offset, weight, tuple(shape))
            for kind, matrix, offset, weight, shape in stored["block losses"]
        ),
        groups=tuple(GroupNorm(indices, weight) for indices, weight in stored["groups"]),
        balls=tuple(Ball(indices, center, radius) for indices, center, radius in stored["balls"]),
        cones=tuple(
            Cone(kind, _matrix(matrix), offset, exponent)
            for kind, matrix, offset, exponent in stored["cones"]
        ),
    )


def _stored_matrix(matrix: Matrix | None) -> Any:
    if matrix is None or isinstance(matrix, np.ndarray):
        return matrix
    rows = matrix.tocsr()
    return {"values": rows.data, "columns": rows.indices, "starts": rows.indptr, "width": int(rows.shape[1])}


def _matrix(stored: Any) -> Any:
    if not isinstance(stored, dict):
        return stored
    import scipy.sparse

    shape = len(stored["starts"]) - 1, stored["width"]
    return scipy.sparse.csr_array((stored["values"], stored["columns"], stored["starts"]), shape)

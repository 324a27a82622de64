"""Puts a Program together from CVXPY's conic data and the terms that were kept out of them."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
import scipy.sparse

from dadmm_mpi.arrays import Array, Matrix
from dadmm_mpi.errors import InputError
from dadmm_mpi.problems.checkpoint_format_1 import is_first_format
from dadmm_mpi.problems.cvxpy.atoms import Term
from dadmm_mpi.problems.cvxpy.conic_form import Conic
from dadmm_mpi.problems.cvxpy.reductions.hinges import Shortening, eliminate_slacks, merge_mirrored
from dadmm_mpi.problems.cvxpy.reductions.presolve import presolved
from dadmm_mpi.program.compose import add
from dadmm_mpi.program.losses import BLOCK_FUNCTIONS, triangle
from dadmm_mpi.program.matrices import all_but, compact, entries, from_entries, gram, sparse
from dadmm_mpi.program.program import Ball, BlockLoss, Cone, GroupNorm, Loss, Program
from dadmm_mpi.program.terms.kinds import KINDS

Affine = tuple[Matrix, Array]  # the map x → matrix @ x + offset


class Probes(NamedTuple):
    """Tied to a probe variable, an affine expression reveals its matrix in the conic data."""

    columns: Array
    """Of the probes: for the public variables, the outputs, the terms' arguments, and other variables."""
    public: int
    """The number of public entries."""
    sizes: list[int]
    """Of the outputs and the terms' arguments."""
    plain: Array
    """The columns of the private variables that need no probe; −1 for one that CVXPY has dropped."""


class Assembly(NamedTuple):
    """A program over the public variables, then the private ones, and last any lifted parameters."""

    program: Program
    outputs: list[Affine]
    entries_at: Callable[[Array], Array]
    """From its x, the entries of the user's variables: the public ones, the probed ones, the plain ones."""


def probed_rows(conic: Conic, probes: Probes) -> tuple[Array, Array]:
    """The row of each probe's entry, and its sign."""
    marks = conic.A[:, probes.columns].tocsc()
    marks.eliminate_zeros()
    return marks.indices, -marks.data


def assemble(conic: Conic, dims: Any, probes: Probes, terms: Sequence[Term], lifted: int) -> Assembly:
    """The last `lifted` columns stand for parameters. No choice here depends on their values."""
    matrix = conic.A
    offset = conic.b
    public = probes.public
    matrix.eliminate_zeros()
    probe_rows, signs = probed_rows(conic, probes)
    maps = sparse(scipy.sparse.diags_array(signs) @ matrix[probe_rows])
    shifts = -signs * offset[probe_rows]

    inner = all_but(matrix.shape[1], probes.columns)
    placement, copies = _place(maps[:public], inner)
    maps = sparse(maps @ placement)
    matrix = sparse(matrix @ placement)
    ends = np.cumsum([public, *probes.sizes])
    affine = [(maps[a:b], shifts[a:b]) for a, b in zip(ends, ends[1:], strict=False)]
    shown = affine[: len(affine) - len(terms)]
    arguments = affine[len(affine) - len(terms) :]

    size = placement.shape[1]
    P = placement.T @ conic.P @ placement if conic.P is not None else None
    copied = maps[copies] - scipy.sparse.eye_array(size, format="csr")[copies]
    program = add(
        Program(size, P=P, q=conic.c @ placement, constant=conic.constant, E=copied, e=-shifts[copies]),
        _constraints(matrix, offset, dims, probe_rows),
        *(_term(term, *argument, size - lifted) for term, argument in zip(terms, arguments, strict=True)),
    )
    if is_first_format():
        program = presolved(program, size)
        shortening = Shortening(np.arange(size), size)
    else:
        is_needed = (np.arange(size) < public) | (np.arange(size) >= size - lifted)
        for matrix, _ in shown:
            is_needed[matrix.indices] = True
        program, shortening = eliminate_slacks(presolved(merge_mirrored(program), size - lifted), is_needed)
        shown = [(matrix[:, shortening.kept], offset) for matrix, offset in shown]
    probed = maps[ends[-1] :] if ends[-1] < len(shifts) else None
    plain = np.append(placement.indices, -1)[placement.indptr[probes.plain]]
    reader = _Reader(public, shortening, probed, plain)
    return Assembly(program, [(compact(matrix), offset) for matrix, offset in shown], reader.entries_at)


class _Reader(NamedTuple):
    public: int
    shortening: Shortening
    probed: Matrix | None
    plain: Array

    def entries_at(self, x: Array) -> Array:
        x = self.shortening.undo(x)
        probed = () if self.probed is None else self.probed @ x
        return np.concatenate([x[: self.public], probed, np.append(x, 0.0)[self.plain]])


def _place(public: Matrix, inner: Array) -> tuple[Matrix, Array]:
    """The map from our x to CVXPY's, and the public entries that copy others, as in a symmetric matrix."""
    rows, columns, values = entries(public)
    plain = np.isin(columns, inner) & (values == 1)
    plain &= np.bincount(rows[np.isin(columns, inner)], minlength=public.shape[0])[rows] == 1
    columns, first = np.unique(columns[plain], return_index=True)
    rows = rows[plain][first]
    private = inner[~np.isin(inner, columns)]
    count = public.shape[0]
    at = (np.concatenate([columns, private]), np.concatenate([rows, count + np.arange(len(private))]))
    placement = from_entries(*at, np.ones(len(inner)), (public.shape[1], count + len(private)))
    return sparse(placement), all_but(count, rows)


def _constraints(matrix: Matrix, offset: Array, dims: Any, probe_rows: Array) -> Program:
    equal = all_but(dims.zero, probe_rows)
    below = slice(dims.zero, dims.zero + dims.nonneg)
    kinds: list[tuple[Any, Array, float]] = [("second-order", np.arange(length), 0.0) for length in dims.soc]
    for side in dims.psd:  # SCS lists the lower triangle by columns, and Clarabel by rows
        rows, columns, _ = triangle(side * (side + 1) // 2)
        kinds.append(("semidefinite", np.lexsort((rows, columns)).argsort(), 0.0))
    kinds += [("exponential", np.arange(3), 0.0)] * dims.exp
    kinds += [("power", np.arange(3), float(exponent)) for exponent in dims.p3d]
    cones = []
    start = below.stop
    for kind, order, exponent in kinds:
        cones.append(Cone(kind, matrix[start + order], offset[start + order], exponent))
        start += len(order)
    if start != len(offset):
        raise InputError(
            f"CVXPY {cp.__version__} compiles {len(offset) - start} rows of the model to a kind of cone that "
            "dadmm does not know; state that constraint or atom in other terms, or use an older CVXPY"
        )
    E = matrix[equal]
    e = offset[equal]
    G = matrix[below]
    h = offset[below]
    return Program(matrix.shape[1], E=E, e=e, G=G, h=h, cones=tuple(cones))


def _term(term: Term, matrix: Matrix, offset: Array, free: int) -> Program:
    size = matrix.shape[1]
    shape = term.argument.shape
    if term.scale != 1:
        matrix = term.scale * matrix
        offset = term.scale * offset
    if term.kind == "ball":
        return Program(size, balls=(Ball(matrix.indices.astype(np.intp), -offset, term.data),))
    if term.kind == "norms":
        at = matrix.indices.astype(np.intp).reshape(shape)
        slices = (at if term.axis is None else np.moveaxis(at, term.axis, -1)).reshape(term.data.size, -1)
        return Program(size, groups=tuple(map(GroupNorm, slices, term.data.ravel().tolist())))
    if term.kind == "form":
        form = sparse(term.data if np.ndim(term.data) == 2 else np.reshape(term.data, (1, 1)))
        form = (form + form.T) / 2
        pull = form @ offset
        return Program(size, P=matrix.T @ form @ matrix, q=pull @ matrix, constant=offset @ pull / 2)
    kind: Any = term.kind
    if kind in BLOCK_FUNCTIONS:
        block = shape if kind in ("nuclear", "log-det") else (len(offset) // len(term.data),)
        used = np.flatnonzero(term.data.repeat(np.prod(block)))
        loss = BlockLoss(kind, matrix[used], offset[used], term.data[term.data > 0], block)
        return Program(size, block_losses=(loss,))

    weights = np.broadcast_to(term.data, shape).ravel()
    is_free = matrix.indices < free
    is_separable = np.diff(np.append(0, is_free.cumsum())[matrix.indptr]).max() <= 1
    if term.kind == "squared" and is_separable:
        pull = weights * offset
        return Program(size, P=gram(matrix, weights), q=pull @ matrix, constant=offset @ pull / 2)
    if term.kind in ("absolute", "hinge") and is_separable and is_free.all() and not offset.any():
        if term.kind == "hinge":  # max(t, 0) = (t + |t|) / 2
            return Program(size, q=weights @ matrix / 2, l1=weights @ abs(matrix) / 2)
        return Program(size, l1=weights @ abs(matrix))
    kept = np.flatnonzero(weights)
    program = Program(size, losses=(Loss(kind, matrix[kept], offset[kept], weights[kept], term.exponent),))
    idle = np.flatnonzero(weights == 0)
    if KINDS[kind].has_domain and len(idle):  # these rows keep only their domain
        return replace(program, G=-matrix[idle], h=offset[idle])
    return program

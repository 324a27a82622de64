"""Puts a Program together from CVXPY's conic data and the terms that were kept out of them."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
import scipy.sparse

from dadmm_mpi.arrays import Array, Matrix
from dadmm_mpi.errors import InputError
from dadmm_mpi.problems.cvxpy.atoms import Term
from dadmm_mpi.problems.cvxpy.conic_form import Conic
from dadmm_mpi.problems.cvxpy.reductions.hinges import SlackElimination, eliminate_slacks, merge_mirrored
from dadmm_mpi.problems.cvxpy.reductions.multipliers import Inverse, Multipliers
from dadmm_mpi.problems.cvxpy.reductions.presolve import presolve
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


class VariableMap(NamedTuple):
    """From a program's x to the entries of the user's variables: public ones, probed ones, and plain ones."""

    public: int
    """The number of public entries, which are the first of x."""
    slacks: SlackElimination
    probed: Matrix | None
    """The probed entries, from x with its slacks."""
    plain: Array
    """The plain entries' columns in x with its slacks; −1 for one that CVXPY has dropped, which is 0."""
    pinned: Array = np.zeros(0)
    """The values of the lifted parameters, once they are no longer the last entries of x."""

    def entries_at(self, x: Array) -> Array:
        """The entries' values."""
        x = self.slacks.all_variables(np.concatenate([x, self.pinned]))
        probed = () if self.probed is None else self.probed @ x
        return np.concatenate([x[: self.public], probed, np.append(x, 0.0)[self.plain]])

    def columns(self) -> Array:
        """For each entry, the column of x that holds it as it is; −1 if it is only computed from x."""
        kept = self.slacks.kept[: len(self.slacks.kept) - len(self.pinned)]
        in_x = np.full(self.slacks.size + 1, -1)  # the last one serves for the column −1
        in_x[kept] = np.arange(len(kept))
        probed = np.full(0 if self.probed is None else self.probed.shape[0], -1)
        rows, columns, values = entries(self.probed)
        is_copy = (np.bincount(rows)[rows] == 1) & (values == 1)
        probed[rows[is_copy]] = columns[is_copy]
        return in_x[np.concatenate([np.arange(self.public), probed, self.plain])]


class ConicRows(NamedTuple):
    """Where the rows of CVXPY's conic data lie in the program that is first put together from them."""

    height: int
    equal: Array
    """These are the last rows of E."""
    below: Array
    """These are the first rows of G."""
    cones: list[Array]

    def duals(self, multipliers: Multipliers) -> Array:
        """The conic data's dual vector. The rows of the probes get zeros."""
        duals = np.zeros(self.height)
        duals[self.equal] = multipliers.equal[len(multipliers.equal) - len(self.equal) :]
        duals[self.below] = multipliers.below[: len(self.below)]
        for rows, values in zip(self.cones, multipliers.cones, strict=True):
            duals[rows] = values
        return duals


class Assembly(NamedTuple):
    """A program over the public variables, then the private ones, and last any lifted parameters."""

    program: Program
    outputs: list[Affine]
    variables: VariableMap
    conic_rows: ConicRows
    inverses: list[Inverse]
    """Of the reductions that led to `program`, in their order."""


def probed_rows(conic: Conic, probes: Probes) -> tuple[Array, Array]:
    """The row of each probe's entry, and its sign."""
    in_columns = conic.A[:, probes.columns].tocsc()
    in_columns.eliminate_zeros()
    return in_columns.indices, -in_columns.data


def assemble(
    conic: Conic, dims: Any, probes: Probes, terms: Sequence[Term], lifted: int, simplifies: bool
) -> Assembly:
    """The last `lifted` columns stand for parameters. No choice here depends on their values."""
    public = probes.public
    conic.A.eliminate_zeros()
    probe_rows, signs = probed_rows(conic, probes)
    maps = sparse(scipy.sparse.diags_array(signs) @ conic.A[probe_rows])
    shifts = -signs * conic.b[probe_rows]

    inner = all_but(conic.A.shape[1], probes.columns)
    placement, copies = _place(maps[:public], inner)
    maps = sparse(maps @ placement)
    ends = np.cumsum([public, *probes.sizes])
    affine = [(maps[start:stop], shifts[start:stop]) for start, stop in pairwise(ends)]
    outputs = affine[: len(affine) - len(terms)]
    arguments = affine[len(affine) - len(terms) :]

    size = placement.shape[1]
    free = size - lifted
    P = placement.T @ conic.P @ placement if conic.P is not None else None
    copied = maps[copies] - scipy.sparse.eye_array(size, format="csr")[copies]
    constraints, conic_rows = _constraints(sparse(conic.A @ placement), conic.b, dims, probe_rows)
    program = add(
        Program(size, P=P, q=conic.c @ placement, constant=conic.constant, E=copied, e=-shifts[copies]),
        constraints,
        *(_term(term, *argument, free) for term, argument in zip(terms, arguments, strict=True)),
    )
    is_needed = (np.arange(size) < public) | (np.arange(size) >= free)
    for matrix, _ in outputs:
        is_needed[matrix.indices] = True
    program, presolved = presolve(merge_mirrored(program) if simplifies else program, free)
    program, slacks = eliminate_slacks(program, is_needed | (not simplifies))
    outputs = [(compact(matrix[:, slacks.kept]), offset) for matrix, offset in outputs]
    probed = maps[ends[-1] :] if ends[-1] < len(shifts) else None
    plain = np.append(placement.indices, -1)[placement.indptr[probes.plain]]
    variables = VariableMap(public, slacks, probed, plain)
    return Assembly(program, outputs, variables, conic_rows, [presolved, slacks])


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


def _constraints(matrix: Matrix, offset: Array, dims: Any, probe_rows: Array) -> tuple[Program, ConicRows]:
    equal = all_but(dims.zero, probe_rows)
    start = dims.zero + dims.nonneg
    below = np.arange(dims.zero, start)
    kinds: list[tuple[Any, Array, float]] = [("second-order", np.arange(length), 0.0) for length in dims.soc]
    for side in dims.psd:  # SCS lists the lower triangle by columns, and Clarabel by rows
        rows, columns, _ = triangle(side * (side + 1) // 2)
        kinds.append(("semidefinite", np.lexsort((rows, columns)).argsort(), 0.0))
    kinds += [("exponential", np.arange(3), 0.0)] * dims.exp
    kinds += [("power", np.arange(3), float(exponent)) for exponent in dims.p3d]
    cones = []
    cone_rows = []
    for kind, order, exponent in kinds:
        rows = start + order
        cones.append(Cone(kind, matrix[rows], offset[rows], exponent))
        cone_rows.append(rows)
        start += len(order)
    if start != len(offset):
        raise InputError(
            f"CVXPY {cp.__version__} compiles {len(offset) - start} rows of the model to a kind of cone that "
            "dadmm does not know; state that constraint or atom in other terms, or use an older CVXPY"
        )
    E = matrix[equal]
    G = matrix[below]
    program = Program(matrix.shape[1], E=E, e=offset[equal], G=G, h=offset[below], cones=tuple(cones))
    return program, ConicRows(len(offset), equal, below, cone_rows)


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
        slope = form @ offset
        return Program(size, P=matrix.T @ form @ matrix, q=slope @ matrix, constant=offset @ slope / 2)
    kind: Any = term.kind
    if kind in BLOCK_FUNCTIONS:
        block = shape if kind in ("nuclear", "log-det") else (len(offset) // len(term.data),)
        used = np.flatnonzero(term.data.repeat(np.prod(block)))
        loss = BlockLoss(kind, matrix[used], offset[used], term.data[term.data > 0], block)
        return Program(size, block_losses=(loss,))

    weights = np.broadcast_to(term.data, shape).ravel()
    is_free = matrix.indices < free
    free_per_row = np.diff(np.append(0, is_free.cumsum())[matrix.indptr])
    is_separable = free_per_row.max() <= 1
    if term.kind == "squared" and is_separable:
        slope = weights * offset
        return Program(size, P=gram(matrix, weights), q=slope @ matrix, constant=offset @ slope / 2)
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

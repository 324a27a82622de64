"""Turns a CVXPY model into a Program, once."""

import warnings
from dataclasses import replace
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse
from cvxpy import Constraint, Expression, Variable

from dadmm_mpi.arrays import Array, Matrix
from dadmm_mpi.errors import InputError
from dadmm_mpi.problems.checkpoint_format_1 import is_first_format
from dadmm_mpi.problems.cvxpy.atoms import Term
from dadmm_mpi.problems.cvxpy.hinges import eliminate_slacks, merge_mirrored
from dadmm_mpi.problems.cvxpy.terms import split_constraints, split_cost
from dadmm_mpi.program.compose import add, tidy
from dadmm_mpi.program.losses import BLOCK_FUNCTIONS, WITH_DOMAIN, all_losses, row_weights, triangle
from dadmm_mpi.program.matrices import compact, entries, from_entries, gram, sparse
from dadmm_mpi.program.program import Ball, BlockLoss, Cone, GroupNorm, Loss, Program

_ROUNDING = 1e-14  # relative: bounds that cross by less are equal
_LONGEST_QUOTE = 100  # characters of an expression in a message
_ONLY_CONVEX = "only convex models can be solved"

Affine = tuple[Matrix, Array]  # the map x → matrix @ x + offset


def compile_model(
    variables: list[Variable], cost: Expression, constraints: list[Constraint], outputs: list[Expression]
) -> tuple[Program, list[Affine]]:
    """The program over (variables, private ones), and each affine output as a map of that x, row-major."""
    _require_real_data([*variables, cost, *constraints, *outputs])
    terms, rest = split_cost(cost)
    balls, constraints = split_constraints(constraints)
    terms += balls
    _require_convex(rest, constraints)

    # CVXPY compiles the rest. Tied to a probe variable, an affine expression reveals its matrix too.
    probed = [*variables, *outputs, *(term.argument for term in terms)]
    probes = [cp.Variable(expression.size) for expression in probed]
    ties = [cp.reshape(e, (e.size,), order="C") == probe for e, probe in zip(probed, probes, strict=True)]
    data, constant = _conic_data(cp.Problem(cp.Minimize(rest), ties + constraints))
    matrix, offset = sparse(data["A"]), data["b"]
    matrix.eliminate_zeros()
    first_column = data["param_prob"].var_id_to_col
    probe_columns = np.concatenate([first_column[probe.id] + np.arange(probe.size) for probe in probes])
    marks = matrix[:, probe_columns].tocsc()
    probe_rows, signs = marks.indices, -marks.data
    maps, shifts = sparse(scipy.sparse.diags_array(signs) @ matrix[probe_rows]), -signs * offset[probe_rows]

    public = sum(variable.size for variable in variables)
    inner = np.setdiff1d(np.arange(matrix.shape[1]), probe_columns)
    placement, copies = _place(maps[:public], inner)
    maps, matrix = sparse(maps @ placement), sparse(matrix @ placement)
    ends = np.cumsum([0, *(expression.size for expression in probed)])
    affine = [(maps[a:b], shifts[a:b]) for a, b in zip(ends, ends[1:], strict=False)][len(variables) :]

    size = placement.shape[1]
    P = placement.T @ data["P"] @ placement if data.get("P") is not None else None
    copied = maps[copies] - scipy.sparse.eye_array(size, format="csr")[copies]
    parts = [
        Program(size, P=P, q=data["c"] @ placement, constant=constant, E=copied, e=-shifts[copies]),
        _constraints(matrix, offset, data["dims"], probe_rows),
        *(_term(term, *argument) for term, argument in zip(terms, affine[len(outputs) :], strict=True)),
    ]
    program, shown = add(*parts), affine[: len(outputs)]
    if is_first_format():
        return _presolved(program), [(compact(matrix), offset) for matrix, offset in shown]
    is_needed = np.arange(size) < public
    for matrix, _ in shown:
        is_needed[matrix.indices] = True
    program, kept = eliminate_slacks(_presolved(merge_mirrored(program)), is_needed)
    return program, [(compact(matrix[:, kept]), offset) for matrix, offset in shown]


def _require_real_data(pieces: list[Expression | Constraint]) -> None:
    for piece in pieces:
        for variable in piece.variables():
            if variable.attributes["integer"] or variable.attributes["boolean"]:
                raise InputError(f"the variable {variable.name()} is integer; {_ONLY_CONVEX}")
        for leaf in (*piece.variables(), *piece.parameters(), *piece.constants()):
            if leaf.is_complex():
                raise InputError("the model has complex numbers; write it in real and imaginary parts")
        for leaf in (*piece.parameters(), *piece.constants()):
            if leaf.value is None:
                raise InputError(f"the parameter {leaf.name()} has no value")
            if np.isnan(leaf.value.data if scipy.sparse.issparse(leaf.value) else leaf.value).any():
                raise InputError(f"the model's data has NaN in {_quote(piece)}")


def _require_convex(cost: Expression, constraints: list[Constraint]) -> None:
    if not cost.is_convex():
        raise InputError("the cost is not convex by CVXPY's rules (DCP)")
    for constraint in constraints:
        if not constraint.is_dcp():
            raise InputError(f"a constraint is not convex by CVXPY's rules (DCP): {_quote(constraint)}")


def _quote(piece: Expression | Constraint) -> str:
    text = " ".join(str(piece).split())
    return text if len(text) <= _LONGEST_QUOTE else text[: _LONGEST_QUOTE - 3] + "..."


def _conic_data(problem: cp.Problem) -> tuple[dict[str, Any], float]:
    """SCS's input, whose few kinds of cone are those of a Program, and the cost's constant."""
    if problem.is_mixed_integer() or any(isinstance(rule, cp.FiniteSet) for rule in problem.constraints):
        raise InputError(f"the model has a discrete constraint; {_ONLY_CONVEX}")
    try:
        with warnings.catch_warnings(action="ignore"):
            data, _, inverse = problem.get_problem_data(cp.SCS, ignore_dpp=True)
    except (cp.SolverError, cp.DCPError, ValueError, NotImplementedError) as error:
        raise InputError(f"CVXPY cannot compile the model: {error}") from error
    return data, float(inverse[-1]["offset"])


def _place(public: Matrix, inner: Array) -> tuple[Matrix, Array]:
    """The map from our x to CVXPY's, and the public entries that copy others, as in a symmetric matrix."""
    rows, columns, values = entries(public)
    plain = np.isin(columns, inner) & (values == 1)
    plain &= np.bincount(rows[np.isin(columns, inner)], minlength=public.shape[0])[rows] == 1
    columns, first = np.unique(columns[plain], return_index=True)
    rows, private = rows[plain][first], np.setdiff1d(inner, columns)
    count = public.shape[0]
    at = (np.concatenate([columns, private]), np.concatenate([rows, count + np.arange(len(private))]))
    placement = from_entries(*at, np.ones(len(inner)), (public.shape[1], count + len(private)))
    return sparse(placement), np.setdiff1d(np.arange(count), rows)


def _constraints(matrix: Matrix, offset: Array, dims: Any, probe_rows: Array) -> Program:
    equal, below = np.setdiff1d(np.arange(dims.zero), probe_rows), slice(dims.zero, dims.zero + dims.nonneg)
    kinds: list[tuple[Any, Array, float]] = [("second-order", np.arange(length), 0.0) for length in dims.soc]
    for side in dims.psd:  # SCS lists the lower triangle by columns, and Clarabel by rows
        rows, columns, _ = triangle(side * (side + 1) // 2)
        kinds.append(("semidefinite", np.lexsort((rows, columns)).argsort(), 0.0))
    kinds += [("exponential", np.arange(3), 0.0)] * dims.exp
    kinds += [("power", np.arange(3), float(exponent)) for exponent in dims.p3d]
    cones, start = [], below.stop
    for kind, order, exponent in kinds:
        cones.append(Cone(kind, matrix[start + order], offset[start + order], exponent))
        start += len(order)
    E, e, G, h = matrix[equal], offset[equal], matrix[below], offset[below]
    return Program(matrix.shape[1], E=E, e=e, G=G, h=h, cones=tuple(cones))


def _term(term: Term, matrix: Matrix, offset: Array) -> Program:
    size, shape = matrix.shape[1], term.argument.shape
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
    is_separable = np.diff(matrix.indptr).max() <= 1
    if term.kind == "squared" and is_separable:
        pull = weights * offset
        return Program(size, P=gram(matrix, weights), q=pull @ matrix, constant=offset @ pull / 2)
    if term.kind in ("absolute", "hinge") and is_separable and not offset.any():
        if term.kind == "hinge":  # max(t, 0) = (t + |t|) / 2
            return Program(size, q=weights @ matrix / 2, l1=weights @ abs(matrix) / 2)
        return Program(size, l1=weights @ abs(matrix))
    kept = np.flatnonzero(weights)
    program = Program(size, losses=(Loss(kind, matrix[kept], offset[kept], weights[kept], term.exponent),))
    if kind in WITH_DOMAIN and len(idle := np.flatnonzero(weights == 0)):  # these rows keep only their domain
        return replace(program, G=-matrix[idle], h=offset[idle])
    return program


def _presolved(program: Program) -> Program:
    """Rows on a single variable become bounds."""
    lower, upper = np.full(program.size, -np.inf), np.full(program.size, np.inf)
    changes: dict[str, Any] = {}
    for left, right in (("G", "h"), ("E", "e")):
        matrix, side = getattr(program, left), getattr(program, right)
        rows, columns, values = entries(matrix)
        counts = np.bincount(rows, minlength=len(side))
        alone = counts[rows] == 1
        limits, columns, rising = side[rows[alone]] / values[alone], columns[alone], values[alone] > 0
        for merge, bound, chosen in ((np.minimum, upper, rising), (np.maximum, lower, ~rising)):
            chosen = chosen | (left == "E")
            merge.at(bound, columns[chosen], limits[chosen])
        is_void = (counts == 0) & ((side == 0) if left == "E" else (side >= 0))
        kept = np.flatnonzero((counts != 1) & ~is_void)
        changes.update({left: matrix[kept], right: side[kept]})
    touching = (lower > upper) & np.isclose(lower, upper, rtol=_ROUNDING, atol=0)
    lower[touching] = upper[touching]
    if not len(entries(program.P)[0]):
        changes["P"] = None
    program = tidy(replace(program, lower=lower, upper=upper, **changes))
    terms: list[Loss | BlockLoss | Cone] = [*all_losses(program), *program.cones]
    matrices = (program.P, program.G, program.E, *(term.matrix for term in terms))
    vectors = (program.q, program.l1, program.h, program.e, *(term.offset for term in terms))
    numbers: list[Array] = [*(entries(M)[2] for M in matrices), *(v for v in vectors if v is not None)]
    numbers += map(row_weights, all_losses(program))
    if not all(np.isfinite(values).all() for values in [np.array(program.constant), *numbers]):
        raise InputError("the model has an infinite number where only a bound may have one")
    return program

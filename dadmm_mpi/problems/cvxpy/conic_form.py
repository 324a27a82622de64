"""What CVXPY compiles a model to, as a function of the parameters."""

import warnings
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
import scipy.sparse

from dadmm_mpi.arrays import Array, Matrix
from dadmm_mpi.errors import InputError
from dadmm_mpi.problems.cvxpy.live.parameters import values_of
from dadmm_mpi.program.matrices import sparse

_SCS_SOLVED = 1


class Conic(NamedTuple):
    """Minimize  xᵀPx/2 + cᵀx + constant  with  b − Ax  in the cones. This is SCS's input."""

    P: Matrix | None
    c: Array
    constant: float
    A: Matrix
    b: Array


class CvxpyInverse(NamedTuple):
    """The way back through CVXPY's own reductions, from the conic data to the constraints it was given."""

    chain: Any
    inverse_data: list[Any]
    width: int

    def duals(self, conic_duals: Array) -> dict[int, Any]:
        """By the constraints' ids, as their `save_dual_value` takes them."""
        info = {"status_val": _SCS_SOLVED, "pobj": 0.0, "iter": 0, "solve_time": 0.0, "setup_time": 0.0}
        as_from_scs = {"x": np.zeros(self.width), "y": conic_duals, "info": info}
        with warnings.catch_warnings(action="ignore"):  # about the values of the variables, which go unused
            return dict(self.chain.invert(as_from_scs, self.inverse_data).dual_vars)


class ConicForm:
    """CVXPY's one compilation, in which every number is affine in θ, the vector of the parameters' entries.

    Without `is_parametric`, the parameters count as constants, and θ is empty.
    """

    def __init__(self, problem: cp.Problem, is_parametric: bool) -> None:
        try:
            with warnings.catch_warnings(action="ignore"):
                data, chain, inverse = problem.get_problem_data(cp.SCS, ignore_dpp=not is_parametric)
        except (cp.SolverError, cp.DCPError, ValueError, NotImplementedError) as error:
            raise InputError(f"CVXPY cannot compile the model: {error}") from error
        self.dims = data["dims"]
        self._tensors = data["param_prob"]
        self.first_column: dict[int, int] = dict(self._tensors.var_id_to_col)
        for reduction in reversed(chain.reductions):  # newer releases replace a variable that has a sign
            for old, (new, *_) in getattr(reduction, "var_id_map", {}).items():
                if new in self.first_column:
                    self.first_column[old] = self.first_column[new]
        self.height, self.width = data["A"].shape
        self.inverse = CvxpyInverse(chain, inverse, self.width)
        starts = self._tensors.param_id_to_col
        self._parameters = sorted(self._tensors.parameters, key=lambda parameter: starts[parameter.id])
        self._constant: Conic | None = None
        if not self._parameters:
            constant = float(inverse[-1]["offset"])
            self._constant = Conic(data.get("P"), data["c"], constant, sparse(data["A"]), data["b"])
        # CVXPY keeps a symmetric or a sparse parameter's entries in one of its own.
        given = {parameter.id for parameter in problem.parameters()}
        is_reduced = any(parameter.id not in given for parameter in self._parameters)
        self._reduced = (chain.reductions, problem) if is_reduced else ((), None)

    def theta(self) -> Array:
        """At the parameters' present values."""
        reductions, problem = self._reduced
        for reduction in reductions:
            with warnings.catch_warnings(action="ignore"):  # of the way that CVXPY itself reads a sparse one
                reduction.update_parameters(problem)
        return np.concatenate([np.zeros(0), *(value.ravel("F") for value in values_of(self._parameters))])

    def in_matrices(self, rows: Array) -> Array:
        """Marks the entries of θ on which P, A or these `rows` of b depend."""
        is_marked = np.zeros(self._tensors.total_param_size + 1, dtype=bool)
        if self._parameters:
            A = self._tensors.A.tocoo()
            side = self.height * self.width
            is_marked[A.col[((A.row < side) | np.isin(A.row - side, rows)) & (A.data != 0)]] = True
            if self._tensors.P is not None:
                is_marked[self._tensors.P.tocoo().col] = True
        return is_marked[:-1]

    def at(self, theta: Array, lifted: Array) -> Conic:
        """The data, with the entries of θ that `lifted` lists as further variables after all others.

        They must be in no matrix. Their products with x in the cost go into P, which is then not definite.
        """
        if self._constant is not None:
            return self._constant
        tensors = self._tensors
        known = theta.copy()
        known[lifted] = 0
        starts = tensors.param_id_to_col
        values = {p.id: known[starts[p.id] :][: p.size] for p in self._parameters}
        *square, c, constant, A, b = tensors.apply_parameters(values, quad_obj=tensors.P is not None)
        P = square[0] if square else None
        if not len(lifted):
            return Conic(P, c, float(constant), sparse(-A), b)
        slopes = self._costs.tocsc()[:, lifted]
        sides = self._sides()[:, lifted]
        if (products := slopes[:-1]).nnz or P is not None:
            P = scipy.sparse.block_array([[P, products], [products.T, None]], format="csr")
        c = np.concatenate([c, slopes[[-1]].toarray().ravel()])
        return Conic(P, c, float(constant), sparse(-scipy.sparse.hstack([A, sides])), b)

    def prices_of(self) -> Array:
        """For each entry of θ, the number of variables whose cost depends on it."""
        return np.diff(self._costs.tocsc()[:-1].indptr)[:-1] if self._parameters else np.zeros(0)

    @property
    def _costs(self) -> Any:
        return self._tensors.q if hasattr(self._tensors, "q") else self._tensors.c

    def _sides(self) -> Matrix:
        """The tensor's rows for b. It has one for each entry of A too, so it must never be stored by rows."""
        A = self._tensors.A.tocoo()
        side = self.height * self.width
        at = A.row >= side
        return scipy.sparse.csc_array((A.data[at], (A.row[at] - side, A.col[at])), (self.height, A.shape[1]))

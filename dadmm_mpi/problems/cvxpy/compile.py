"""Turns a CVXPY model into a Program once, and from then on follows its parameters without CVXPY's help."""

from typing import Literal, NamedTuple

import cvxpy as cp
import numpy as np
from cvxpy import Constraint, Expression, Variable

from dadmm_mpi.arrays import Array
from dadmm_mpi.errors import InputError
from dadmm_mpi.problems.cvxpy.assembly import Affine, Assembly, Probes, VariableMap, assemble, probed_rows
from dadmm_mpi.problems.cvxpy.checks import require_convex, require_usable_data
from dadmm_mpi.problems.cvxpy.conic_form import ConicForm
from dadmm_mpi.problems.cvxpy.constraint_duals import ConstraintDuals
from dadmm_mpi.problems.cvxpy.expressions.complex_parts import RealParts, has_complex
from dadmm_mpi.problems.cvxpy.expressions.trees import safe_to_copy
from dadmm_mpi.problems.cvxpy.live.parameters import (
    as_bytes,
    has_hidden_parameters,
    parameters_of,
    values_of,
    with_derived,
    with_stand_ins,
)
from dadmm_mpi.problems.cvxpy.live.pinning import Pinning
from dadmm_mpi.problems.cvxpy.reductions.hinges import MANY
from dadmm_mpi.problems.cvxpy.reductions.presolve import forgive_roundoff
from dadmm_mpi.problems.cvxpy.terms import Piece, ball_term, split_constraints, split_cost
from dadmm_mpi.program.program import Program

_LIMITS = ("nonneg", "nonpos", "pos", "neg", "bounds")


class Model(NamedTuple):
    """What is compiled: `variables` come first in x, and the affine `outputs` become maps of x."""

    variables: list[Variable]
    cost: Expression
    constraints: list[Constraint]
    outputs: list[Expression]

    @property
    def pieces(self) -> list[Expression | Constraint]:
        return [*self.variables, self.cost, *self.constraints, *self.outputs]

    def safe_to_copy(self) -> "Model":
        """The same model, in a form that CVXPY copies faithfully."""
        cost, *outputs = safe_to_copy([self.cost, *self.outputs])
        return Model(self.variables, cost, safe_to_copy(self.constraints), outputs)


class Compiled(NamedTuple):
    """A model at one value of its parameters."""

    program: Program
    """Over the model's variables in row-major order, and then private ones."""
    outputs: list[Affine]
    variables: VariableMap
    """From x to the entries of all of the user's variables, at their `starts`."""
    values: list[Array]
    """Of the parameters."""


class Compiler:
    """Keeps `compiled` and `duals` at the values that the parameters had at the last `refresh`."""

    compiled: Compiled
    duals: ConstraintDuals
    """Apart from `compiled`, which can so be kept without keeping the user's objects alive."""

    def __init__(self, model: Model, may_lack_values: bool = False, simplifies: bool = True) -> None:
        """With `may_lack_values`, a parameter needs a value only from the first `refresh` on.

        Unless it `simplifies`, the program is the one whose fingerprint checkpoints of format 1 hold.
        """
        self._simplifies = simplifies
        self.model = model
        self.parameters = parameters_of(model.pieces)
        self.starts = _starts(model)
        """Of each of the model's variables, with the order of its entries."""
        with with_stand_ins(self.parameters if may_lack_values else []):
            require_usable_data(model.pieces)
            is_complex = any(map(has_complex, model.pieces))
            model = model.safe_to_copy() if self.parameters or is_complex else model
            self._real_parts = RealParts([start.variable for start in self.starts]) if is_complex else None
            self._real, self._real_starts = _in_real_numbers(model, self.starts, self._real_parts)
            self.is_dpp = not self.parameters or _is_dpp(self._real)
            """Otherwise each change of a parameter takes a new compilation."""
            self._template: _Template | None = None
            self._compile(values_of(self.parameters))

    def refresh(self) -> bool:
        """Says whether any value has changed. After an InputError, the next call tries again."""
        values = values_of(self.parameters)
        present = as_bytes(values)
        if present == self._last_values:
            return False
        if np.isnan(np.frombuffer(present)).any():
            pairs = zip(self.parameters, values, strict=True)
            faulty = next(parameter for parameter, value in pairs if np.isnan(value).any())
            raise InputError(f"the parameter {faulty.name()} has NaN")
        self._compile(values)
        return True

    def values_at(self, x: Array) -> dict[int, Array]:
        """Of the model's variables, by id. Entries of x beyond the program's are left out."""
        entries = self.compiled.variables.entries_at(x[: self.compiled.program.size])
        return {start.variable.id: start.value(entries) for start in self.starts}

    def _compile(self, values: list[Array]) -> None:
        template = self._template
        self._last_values = b"unknown"
        if template is None or not (template.is_parametric and template.take_weights()):
            wanted = bool(self.parameters) and self.is_dpp and self._simplifies
            template = _Template(self._real, self._real_starts, wanted, self._simplifies)
            self._template = template if template.is_parametric else None
        assembly = template.assembly()
        program, forgiven = forgive_roundoff(assembly.program)
        self.compiled = Compiled(program, assembly.outputs, assembly.variables, values)
        self.duals = ConstraintDuals(
            self.model.constraints,
            self._real_parts,
            template.constraints,
            template.form.inverse,
            assembly.conic_rows,
            [*assembly.inverses, forgiven],
        )
        self._last_values = as_bytes(values)


class Start(NamedTuple):
    """Where a variable's entries begin, among those of all variables."""

    variable: Variable
    start: int
    order: Literal["C", "F"]

    def value(self, entries: Array) -> Array:
        """The variable's, from all entries. A complex one has its real and imaginary parts in turn."""
        flat = entries[self.start : self.start + real_size(self.variable)]
        if self.variable.is_complex():
            flat = flat[::2] + 1j * flat[1::2]
        return flat.reshape(self.variable.shape, order=self.order)

    def hand_back(self, entries: Array | None) -> None:
        """Sets the variable's `value`."""
        variable = self.variable
        if entries is None:
            variable.save_value(None)
        elif variable.attributes["sparsity"]:  # saving keeps the pattern's entries, and `project` would warn
            variable.save_value(self.value(entries))
        else:
            variable.save_value(variable.project(self.value(entries)))


def real_size(variable: Variable) -> int:
    """How many real numbers it has."""
    return int(variable.size * (2 if variable.is_complex() else 1))


def _starts(model: Model) -> list[Start]:
    """The public variables, the private ones that CVXPY replaces by others, and those that it keeps."""
    public = {variable.id for variable in model.variables}
    private = {v.id: v for piece in model.pieces for v in piece.variables() if v.id not in public}.values()
    starts = []
    start = 0
    for k, variable in enumerate([*model.variables, *sorted(private, key=_is_plain)]):
        is_kept_by_cvxpy = k >= len(model.variables) and _is_plain(variable)
        starts.append(Start(variable, start, "F" if is_kept_by_cvxpy else "C"))
        start += real_size(variable)
    return starts


def _in_real_numbers(model: Model, starts: list[Start], parts: RealParts | None) -> tuple[Model, list[Start]]:
    """The same model, and the same starts with the real variables that stand for complex ones."""
    if parts is None:
        return model, starts
    require_convex(model.cost, model.constraints)  # the parts no longer show it
    real = Model(
        list(map(parts.variable, model.variables)),
        parts.expression(model.cost),
        parts.constraints(model.constraints),
        list(map(parts.expression, model.outputs)),
    )
    return real, [start._replace(variable=parts.variable(start.variable)) for start in starts]


def _is_plain(variable: Variable) -> bool:
    """Whether its entries are columns of CVXPY's form as they are."""
    others = (value for name, value in variable.attributes.items() if name not in _LIMITS)
    return all(value is None or value is False for value in others)


def _is_dpp(model: Model) -> bool:
    """By CVXPY's rules for a solver that takes a quadratic cost, in releases that tell those apart."""
    if has_hidden_parameters(model.pieces):
        return False
    of_outputs = [output == 0 for output in model.outputs]
    problem = cp.Problem(cp.Minimize(model.cost), [*model.constraints, *of_outputs])
    try:
        return bool(problem.is_dpp(quad_form_dpp="qp"))
    except TypeError:
        return bool(problem.is_dpp())


class _Template:
    """One compilation by CVXPY. Where it `is_parametric`, it serves for other values of the parameters too.

    A parameter that moves only vectors is lifted to a variable, which is then pinned at its value. A change
    in any other has the program assembled again.
    """

    def __init__(self, model: Model, starts: list[Start], is_parametric: bool, simplifies: bool) -> None:
        self._simplifies = simplifies
        self._cost = model.cost
        self._split = split_cost(model.cost, simplifies)
        self.constraints = split_constraints(model.constraints)
        self._balls, constraints, _ = self.constraints
        self._read = parameters_of([*self._split.read, *(ball.args[1] for ball in self._balls)])
        self._last_read = as_bytes(values_of(self._read))
        self._terms = [*self._split.terms, *filter(None, map(ball_term, self._balls))]
        self._weights = {k: _weights_of(piece) for k, piece in enumerate(self._split.pieces) if piece.varies}
        require_convex(self._rest({}), constraints)

        count = len(model.variables)
        affine = [*model.outputs, *(term.argument for term in self._terms)]
        plain = [start.variable for start in starts if start.order == "F"]
        replaced = [start.variable for start in starts[count:] if start.order == "C"]
        probed = [*model.variables, *affine, *replaced]
        probes = [cp.Variable(expression.size) for expression in probed]
        ties = [cp.reshape(e, (e.size,), order="C") == probe for e, probe in zip(probed, probes, strict=True)]
        first = count + len(affine)  # the others come last, where they leave the order of the columns alone
        rules = [*ties[:first], *constraints, *ties[first:]]
        if is_parametric:
            rest = with_derived(self._rest(self._weights))
            problem = cp.Problem(cp.Minimize(rest), list(map(with_derived, rules)))
        self.is_parametric = is_parametric and problem.is_dpp()
        if not self.is_parametric:
            problem = cp.Problem(cp.Minimize(self._rest({})), rules)
        self.form = ConicForm(problem, self.is_parametric)
        public = sum(variable.size for variable in model.variables)
        sizes = [expression.size for expression in affine]
        self._probes = Probes(self._columns(probes), public, sizes, self._columns(plain))
        self._lifted: Array | None = None
        self._assembled_for: bytes | None = None

    def _rest(self, weights: dict[int, cp.Parameter]) -> Expression:
        pieces = enumerate(self._split.pieces)
        sums = (cp.sum(cp.multiply(weights.get(k, piece.weights), piece.expression)) for k, piece in pieces)
        return sum(sums, cp.Constant(0.0))

    def _columns(self, variables: list[Variable]) -> Array:
        starts = self.form.first_column
        spans = [
            starts[v.id] + np.arange(v.size) if v.id in starts else np.full(v.size, -1) for v in variables
        ]
        return np.concatenate([np.zeros(0, dtype=np.intp), *spans])

    def take_weights(self) -> bool:
        """Reads the terms' data again. False if other terms would be chosen now, as at a weight of zero."""
        if (present := as_bytes(values_of(self._read))) == self._last_read:
            return True
        split = split_cost(self._cost, self._simplifies)
        balls = list(map(ball_term, self._balls))
        if split.pattern != self._split.pattern or None in balls:
            return False
        for k, weights in self._weights.items():
            weights.save_value(np.array(split.pieces[k].weights))
        self._terms = [*split.terms, *filter(None, balls)]
        self._last_read = present
        self._assembled_for = None
        return True

    def assembly(self) -> Assembly:
        """At the parameters' present values."""
        theta = self.form.theta()
        if self._lifted is None:
            self._lifted = self._choose_lifted(theta)
        lifted = self._lifted
        others = theta.copy()
        others[lifted] = 0
        if self._assembled_for != others.tobytes():
            self._assembled_for = None  # in case this fails
            assembly = self._assemble(theta, lifted)
            self._assembled = Pinning(assembly, len(lifted)) if len(lifted) else assembly
            self._assembled_for = others.tobytes()
        if isinstance(self._assembled, Pinning):
            return self._assembled.apply(theta[lifted])
        return self._assembled

    def _assemble(self, theta: Array, lifted: Array) -> Assembly:
        conic = self.form.at(theta, lifted)
        return assemble(conic, self.form.dims, self._probes, self._terms, len(lifted), self._simplifies)

    def _choose_lifted(self, theta: Array) -> Array:
        """All that can be, but for a ball's center, and the price of slacks that a hinge can stand for."""
        if not len(theta):
            return np.zeros(0, dtype=np.intp)
        centers = np.zeros(0, dtype=np.intp)
        if self._balls:
            ends = np.cumsum([self._probes.public, *self._probes.sizes])
            rows, _ = probed_rows(self.form.at(theta, centers), self._probes)
            centers = rows[ends[-1 - len(self._balls)] : ends[-1]]
        is_lifted = ~self.form.in_matrices(centers)
        prices = self.form.prices_of()
        choices = [np.flatnonzero(is_lifted)]
        if prices[is_lifted].sum() >= MANY and self.form.width - len(self._probes.columns) >= MANY:
            choices.append(np.flatnonzero(is_lifted & (prices == 0)))
            return min(choices, key=lambda lifted: self._assemble(theta, lifted).program.size - len(lifted))
        return choices[0]


def _weights_of(piece: Piece) -> cp.Parameter:
    """A curved piece has weights of one sign, whatever the parameters' values."""
    is_curved = isinstance(piece.expression, Expression) and not piece.expression.is_affine()
    sign = {"nonneg" if piece.expression.is_convex() else "nonpos": True} if is_curved else {}
    weights = cp.Parameter(np.shape(piece.weights), **sign)
    weights.save_value(np.array(piece.weights))
    return weights

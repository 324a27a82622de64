"""`Problem` follows its parameters, and the user's objects get values and duals. CVXPY is the judge."""

import cvxpy as cp
import numpy as np
import pytest
from app_support import besides_acceleration

import dadmm_mpi as dadmm

LINE = {"kind": "line", "agents": 2}
TIGHT = {"tolerance": 1e-8}
N = 3


def offsets(x, p):
    y = cp.Variable(N, nonneg=True)
    rules = [x[0] == p(()) / 4, x[1:] <= 1 + p(2), cp.sum(x) + y[0] >= p(()), y <= 2]
    return cp.sum_squares(x - p(N)) + cp.norm1(y - p(N)) + p(N) @ x + cp.sum_squares(p(2)), rules


def weights(x, p):
    cost = p((), nonneg=True) * cp.norm1(x) + p((), pos=True) * (cp.sum_squares(x - 1) + x[0] + cp.max(x))
    return cost + p(N, nonneg=True) @ cp.square(x) + p((), nonneg=True) * cp.sum(cp.huber(x)), [x <= 0.4]


def matrices(x, p):
    rules = [p((2, N)) @ x <= 1, cp.trace(p((N, N), symmetric=True) @ cp.diag(x)) <= 1]
    return cp.sum_squares(p((4, N)) @ x - p(4)) + cp.sum_squares(x), rules


def curved(x, p):
    y = cp.Variable(N)
    cost = cp.sum(cp.huber(x - p(N), p((), pos=True))) + cp.sum(cp.kl_div(y, p(N, pos=True)))
    rules = [cp.norm(y - p(N)) <= 1 + p((), pos=True), cp.norm(x + y) <= 2 + p((), pos=True)]
    return cost + cp.sum(cp.kl_div(p(N, pos=True), y)) + cp.sum_squares(x) + cp.norm(x - p(N)), rules


def slacks(x, p):
    data, rng = np.random.default_rng(5).normal(size=(25, N)), np.random.default_rng(6)
    hinge, over, under = cp.Variable(25), cp.Variable(25, nonneg=True), cp.Variable((5, 5))
    miss = rng.normal(size=(25, N)) @ x + over - cp.vec(under, order="C")
    cost = cp.sum_squares(x) + p((), pos=True) * cp.sum(hinge) + cp.sum(over) + 2 * cp.sum(under)
    return cost, [data @ x + hinge >= p(25), hinge >= 0, under >= 0, miss == p(25)]


def attributes(x, p):
    S, D = cp.Variable((2, 2), PSD=True), cp.Variable((2, 2), diag=True)
    y, M = cp.Variable(2, bounds=[0.2, 0.6]), cp.Variable((2, 3))
    cost = cp.sum_squares(S - p((2, 2)) + 0.4) + cp.sum_squares(D - S) + cp.sum_squares(y - p(2))
    cost += cp.sum_squares(M - p((2, 3))) + cp.sum_squares(x - 1)
    return cost, [M[0] >= x, cp.SOC(x[0] + 0.5, y), (M[:, :2] + M[:, :2].T) / 2 >> np.eye(2)]


class Network:
    """Agents with the same model and their own parameters, which `draw` sets."""

    def __init__(self, model, form, count=2):
        self.rng, self.parameters, self.form = np.random.default_rng(1), [], form
        self.xs = [cp.Variable(N) for _ in range(count)]
        self.costs, self.rules = zip(*(model(x, self.parameter) for x in self.xs), strict=True)
        self.ends = [x[1:] + self.parameter(2) / 5 for x in self.xs]
        self.couplings = [self.parameter((2, N), pos=True) @ x <= self.parameter(2) for x in self.xs]
        self.pulls = [self.parameter((), pos=True) for _ in self.xs]

    def parameter(self, shape, **attributes):
        self.parameters.append(cp.Parameter(shape, **attributes))
        return self.parameters[-1]

    def draw(self):
        for parameter in self.parameters:
            parameter.value = parameter.project(self.rng.uniform(0.2, 1.0, parameter.shape))

    def link(self, i, mine, theirs):
        return self.pulls[i] * cp.sum_squares(mine - 2 * theirs) + cp.norm1(mine[0] - theirs[1])

    def agent(self, node):
        i = node.index
        ties = {
            "consensus": {},
            "coupled": {"coupling": self.couplings[i]},
            "shared": {"shared": dict.fromkeys(node.neighbors, self.ends[i])},
            "named": {"coupling": {"limit": self.couplings[i]}, "shared": {"end": self.ends[i]}},
            "network": {"link": lambda mine, theirs, j: self.link(i, mine, theirs)},
        }
        return dadmm.from_cvxpy(self.xs[i], self.costs[i], self.rules[i], **ties[self.form])

    def check(self, result):
        cost, rules = sum(self.costs), [rule for own in self.rules for rule in own]
        limit = sum(own.expr for own in self.couplings) <= 0
        ties = {"consensus": [self.xs[0] == self.xs[1]], "coupled": [limit], "network": []}
        ties["shared"] = [self.ends[0] == self.ends[1]]
        ties["named"] = [limit, *ties["shared"]]
        if self.form == "network":
            cost += self.link(0, *self.xs) + self.link(1, *self.xs[::-1])
        whole = cp.Problem(cp.Minimize(cost), rules + ties[self.form])

        def found():
            return [flat(own.value) for own in whole.variables()] + [flat(own.dual_value) for own in rules]

        ours, prices = found(), [own.dual_value for own in self.couplings]
        shapes = [np.shape(own.dual_value) for own in rules if len(own.dual_variables) == 1]
        whole.solve(cp.CLARABEL, ignore_dpp=True, tol_gap_abs=1e-10, tol_gap_rel=1e-10, tol_feas=1e-10)
        assert result.status == "converged" and result.objective == pytest.approx(whole.value, rel=1e-6)
        assert shapes == [np.shape(own.dual_value) for own in rules if len(own.dual_variables) == 1]
        np.testing.assert_allclose(np.concatenate(ours), np.concatenate(found()), atol=2e-4)
        if self.form in ("coupled", "named"):
            np.testing.assert_allclose(prices, [limit.dual_value] * 2, atol=2e-4)


def flat(value):
    if isinstance(value, list):
        return np.concatenate(list(map(flat, value)))
    return np.ravel(value.toarray() if hasattr(value, "toarray") else value)


@pytest.fixture
def compilations(monkeypatch):
    """A list that grows with each compilation of an agent."""
    calls, original = [], cp.Problem.get_problem_data

    def counted(self, solver, *args, **keywords):
        calls.extend([self] * (solver == cp.SCS))
        return original(self, solver, *args, **keywords)

    monkeypatch.setattr(cp.Problem, "get_problem_data", counted)
    return calls


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
@pytest.mark.parametrize(
    ("model", "form", "algorithm"),
    [
        (offsets, "coupled", {}),
        (offsets, "shared", {}),
        (offsets, "named", {}),
        (weights, "network", {}),
        (weights, "network", {"name": "async-admm"}),
        (matrices, "consensus", {}),
        (curved, "coupled", {}),
        (slacks, "consensus", {}),
        (attributes, "coupled", {}),
    ],
)
def test_parameters_values_and_duals(model, form, algorithm, compilations, capsys):
    network = Network(model, form)
    problem = dadmm.Problem(network.agent, LINE, stop=TIGHT, algorithm=algorithm)  # with no values yet
    count = len(compilations)
    for _ in range(3):
        network.draw()
        network.check(problem.solve())
    assert len(compilations) == count and besides_acceleration(capsys.readouterr().err) == ""

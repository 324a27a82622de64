import cvxpy as cp
import numpy as np
import pytest
import scipy.io
import scipy.sparse
from catalog_tools import agents, optimum, plan, write

from dadmm_mpi.errors import InputError
from dadmm_mpi.problems.local import Node
from dadmm_mpi.program.matrices import dense

LINE = {"kind": "line"}


def draw(count, size=3):
    rng = np.random.default_rng(0)
    roots = rng.standard_normal((count, size, size))
    return [{"P": R @ R.T + np.eye(size), "q": 3 * rng.standard_normal(size)} for R in roots], rng


def cost(entry, x):
    return cp.quad_form(x, entry["P"]) / 2 + entry["q"] @ x + entry.get("l1", 0) * cp.norm1(x)


def least(objective, constraints=()):
    return pytest.approx(cp.Problem(cp.Minimize(objective), list(constraints)).solve("CLARABEL"), rel=1e-6)


def test_consensus_with_every_key_and_an_empty_agent():
    (a, b), _ = draw(2)
    a |= {"l1": 0.3, "lower": [-0.1, None, -np.inf], "constant": 7}
    b |= {"upper": 0.4, "G": [[1, 1, 0], [0, 0, 1]], "h": [-0.2, np.inf]}
    x = cp.Variable(3)
    expected = least(cost(a, x) + cost(b, x) + 7, [x[0] >= -0.1, x <= 0.4, x[0] + x[1] <= -0.2])
    assert optimum("qp", agents=[a, {}, b]).objective == expected


def test_coupling_row_by_row():
    entries, rng = draw(3)
    for entry in entries:
        entry |= {"A": rng.standard_normal((2, 3)), "b": rng.standard_normal(2) + [0, 9]}
    x = cp.Variable((3, 3))
    total = sum(entry["A"] @ x[i] - entry["b"] for i, entry in enumerate(entries))
    expected = least(sum(map(cost, entries, x)), [total[0] == 0, total[1] <= 0])
    assert optimum("qp", form="coupled", coupling=["==", "<="], agents=entries).objective == expected


def test_network_with_an_exception():
    entries, _ = draw(3)
    x = cp.Variable((3, 3))
    expected = least(
        sum(map(cost, entries, x)) + 0.5 * cp.norm(x[0] - x[1]) + 2 * cp.sum_squares(x[1] - x[2])
    )
    links = [{"edge": [2, 1], "kind": "squared-difference", "weight": 2}]
    keys = {"form": "network", "link": {"kind": "l2", "weight": 0.5}, "links": links, "graph": LINE}
    assert optimum("qp", agents=entries, **keys).objective == expected


def test_shared_takes_its_graph_from_the_agents():
    (a, b, c), _ = draw(3)
    a["shared"], c["shared"] = {2: [1, 0, 0]}, {"0": [0, 1, 0], "1": np.eye(3)}
    b["shared"] = {2: np.eye(3)}
    x = cp.Variable((3, 3))
    expected = least(sum(map(cost, (a, b, c), x)), [x[0, 0] + x[2, 1] == 4, x[1] == x[2]])
    links = [{"edge": [0, 2], "kind": "sum", "value": 4}]
    assert optimum("qp", form="shared", agents=[a, b, c], links=links).objective == expected


def test_a_block_spans_an_agent_and_its_neighbours():
    entries, _ = draw(3)
    for entry in entries:
        entry["shared"] = {1: [1, 0, 0]}
    entries[1]["block"] = {"kind": "sum", "value": 5}
    x = cp.Variable((3, 3))
    expected = least(sum(map(cost, entries, x)), [cp.sum(x[:, 0]) == 5])
    assert optimum("qp", form="shared", agents=entries).objective == expected


def test_files_and_sparse_matrices_give_the_same_agents(tmp_path):
    entries, _ = draw(2)
    sparse = [entry | {"P": scipy.sparse.csr_array(entry["P"])} for entry in entries]
    for i, entry in enumerate(entries):
        np.savez(tmp_path / f"a{i:02}.npz", **entry)
        scipy.io.savemat(tmp_path / f"a{i + 1}.mat", sparse[i] | {"G": [], "h": []})
    for source in (sparse, tmp_path / "a{i:02d}.npz", tmp_path / "a{i}.mat"):
        for problem, entry in zip(agents("qp", agents=source), entries, strict=True):
            np.testing.assert_allclose(dense(problem.program.P), entry["P"])
            np.testing.assert_array_equal(problem.program.q, entry["q"])


def test_an_agent_opens_only_its_own_file(tmp_path):
    write(tmp_path / "0.json", "not JSON")
    write(tmp_path / "1.json", '{"q": [1, 2]}')
    problem = plan("qp", agents=tmp_path / "{i}.json").problem
    assert problem.local(Node(1, 2, (0,))).program.size == 2
    with pytest.raises(InputError, match="0.json"):
        problem.local(Node(0, 2, (1,)))


def test_a_gap_among_the_files_is_named(tmp_path):
    for i in (0, 1, 3):
        write(tmp_path / f"a{i}.json", "{}")
    with pytest.raises(InputError, match="a2.json is missing"):
        plan("qp", agents=tmp_path / "a{i}.json")


@pytest.mark.parametrize("store", [np.asarray, scipy.sparse.csr_array])
@pytest.mark.parametrize("seed", range(5))
def test_convexity_is_judged_whatever_the_units(store, seed):
    rng = np.random.default_rng(seed)
    root, units = rng.standard_normal((6, 3)), 10 ** (rng.uniform(-8, 8) + rng.uniform(-2.5, 2.5, 6))
    singular = root @ root.T
    assert agents("qp", agents=[{"P": store(singular * np.outer(units, units))}])[0].program.size == 6
    with pytest.raises(InputError, match="not convex"):
        agents("qp", agents=[{"P": store((singular - 1e-3 * np.eye(6)) * np.outer(units, units))}])


@pytest.mark.parametrize("tilt", [1e-3, 1e-5, 1e-7, 1e-9])
def test_rounding_does_not_make_a_cost_concave(tilt):
    """A projection is off by 1e-16 of its largest entry, however small its other entries are."""
    normal = np.array([1, tilt]) / np.hypot(1, tilt)
    assert agents("qp", agents=[{"P": np.eye(2) - np.outer(normal, normal)}])[0].program.size == 2


@pytest.mark.parametrize(
    ("entry", "keys", "message"),
    [
        ({"P": [[1, 2], [0, 5]]}, {}, r"agents.1.P: is not symmetric"),
        ({"P": [[0, 1], [1, 0]]}, {}, "not convex"),
        ({"P": [[1, 0, 0], [0, 1, 0]]}, {}, "must be square"),
        ({"P": np.eye(2), "q": [1, 2, 3]}, {}, "agents.1.q: .* should have length 2"),
        ({"q": [1, np.nan]}, {}, "holds nan"),
        ({"lower": [np.inf, 0]}, {}, "holds inf"),
        ({"P": [[1, 0], [1]]}, {}, "rows of equal length"),
        ({"l1": -1}, {}, "negative"),
        ({"G": [[1, 1]]}, {}, "both `G` and `h`"),
        ({"lb": 1}, {}, "did you mean 'lower'"),
        ({"uper": 1}, {}, "did you mean 'upper'"),
        ({"A": [[1, 1]]}, {}, "needs `form: coupled`"),
        ({}, {"form": "coupled"}, "no agent has an `A`"),
        ({}, {"form": "network"}, "needs a cost"),
        ({}, {"link": {"kind": "l1", "weight": 1}}, "needs `form: network`"),
        ({}, {"form": "shared", "link": {"kind": "sum"}}, "needs a `value`"),
        ({"shared": {5: [1, 1]}}, {"form": "shared"}, "agent 5 is not a neighbour"),
        ({}, {"form": "shared", "links": [{"edge": [0, 1], "kind": "equal"}]}, "share nothing"),
    ],
)
def test_refusals(entry, keys, message):
    with pytest.raises(InputError, match=message):
        agents("qp", agents=[{"q": [1, 1]}, entry], graph=LINE, **keys)


@pytest.mark.parametrize(
    ("key", "shape", "message"),
    [
        ("P", [2 * 10**9] * 2, "2,000,000,000 passes the limit of 10,000,000"),
        ("G", [10**18, 1], "passes the limit"),
        ("q", [10**6] * 2, "should have length"),
    ],
)
def test_a_huge_sparse_shape_is_refused(key, shape, message):
    with pytest.raises(InputError, match=message):
        agents("qp", agents=[{key: {"shape": shape, "row": [0], "col": [0], "data": [1]}}])

"""regression and multitask."""

import cvxpy as cp
import numpy as np
import pytest
from catalog_tools import agents, optimum, plan, run, write, write_columns
from sklearn import datasets, linear_model, neighbors, preprocessing, svm

from dadmm_mpi.catalog.learning.nearest_neighbors import nearest_neighbors
from dadmm_mpi.errors import InputError
from dadmm_mpi.problems.local import Node

X, Y = (part[:60] for part in datasets.load_diabetes(return_X_y=True, scaled=False))
X = X[:, :5]
Z = preprocessing.scale(X)
LABELS = np.where(Y > 130, "sick", "healthy")
COLUMNS = dict(zip("abcde", X.T, strict=True))
PENGUINS = (
    "id,island,mass,sex\n1,Dream,3.7,male\n2,Biscoe,NA,female\n3,Biscoe,3.2,female\n4,Torgersen,4.1,male\n"
)

REFERENCES = {
    "squared": (Y, {"l1": 90, "l2": 30}, linear_model.ElasticNet(alpha=2, l1_ratio=0.75, tol=1e-12)),
    "absolute": (Y, {"l1": 3}, linear_model.QuantileRegressor(alpha=3 / 120)),
    "logistic": (LABELS, {"l2": 2}, linear_model.LogisticRegression(C=0.5, tol=1e-10)),
    "hinge": (LABELS, {"l2": 2}, svm.SVC(C=0.5, kernel="linear", tol=1e-9)),
}


def weights(model):
    return np.append(model.coef_, model.intercept_)


@pytest.mark.parametrize("split", ["rows", "columns"])
@pytest.mark.parametrize("loss", REFERENCES)
def test_each_loss_matches_scikit_learn(tmp_path, loss, split):
    target, penalties, model = REFERENCES[loss]
    data = write_columns(tmp_path / "data.csv", y=target, **COLUMNS)
    x = optimum("regression", data=data, target="y", loss=loss, split=split, standardize=True, **penalties).x
    found = x[0] if split == "rows" else np.concatenate(x)
    assert found == pytest.approx(weights(model.fit(Z, target)), abs=2e-3)


@pytest.mark.parametrize("split", ["rows", "columns"])
def test_a_run_names_the_weights_of_unscaled_features(tmp_path, split):
    data = write_columns(tmp_path / "data.csv", **COLUMNS, y=Y)
    _, rows, _ = run(tmp_path, "regression", data=data, l2=5, split=split)
    assert [row["feature"] for row in rows] == [*"abcde", "intercept"]
    expected = weights(linear_model.Ridge(5).fit(X, Y))
    assert [float(row["weight"]) for row in rows] == pytest.approx(expected, rel=2e-3, abs=1e-3)


def test_files_agree_on_order_labels_categories_and_scale(tmp_path):
    columns = COLUMNS | {"site": np.repeat(["n", "s", "w"], 20), "y": np.sort(LABELS)}
    for i in range(3):
        own = {name: column[20 * i : 20 * i + 20] for name, column in columns.items()}
        write_columns(tmp_path / f"part{i}.csv", **dict(reversed(own.items()) if i else own))
    keys = {"target": "y", "loss": "logistic", "standardize": True, "graph": {"kind": "line", "agents": 3}}
    whole = agents("regression", data=write_columns(tmp_path / "all.csv", **columns), **keys)
    for mine, expected in zip(
        agents("regression", data=tmp_path / "part{i}.csv", **keys), whole, strict=True
    ):
        np.testing.assert_allclose(
            mine.program.losses[0].matrix, expected.program.losses[0].matrix, atol=1e-12
        )


def test_listed_features_keep_an_agent_to_its_own_file(tmp_path):
    write(tmp_path / "part0.csv", "<html>")
    write_columns(tmp_path / "part1.csv", **COLUMNS, y=Y)
    problem = plan("regression", data=tmp_path / "part{i}.csv", target="y", features=["e", "a"]).problem
    assert problem.local(Node(1, 2, (0,))).program.losses[0].matrix[0].tolist() == [X[0, 4], X[0, 0], 1]


def test_an_agent_says_what_it_left_out_of_its_own_file(tmp_path, caplog):
    write(tmp_path / "0.csv", "a,y\n1,2\n# 2,3\n3,5\n")
    agents("regression", data=tmp_path / "{i}.csv", target="y", features=["a"])
    assert "0.csv: rows that start like a comment were left out: 1, from line 3" in caplog.text


def test_libsvm_files_of_different_widths(tmp_path):
    write(tmp_path / "0.txt", "+1 1:2\n-1 1:4\n")
    write(tmp_path / "1.txt", "-1 3:5\n")
    first, second = agents("regression", data=tmp_path / "{i}.txt", intercept=False)
    assert first.program.losses[0].matrix.tolist() == [[2, 0, 0], [4, 0, 0]]
    assert second.program.losses[0].matrix.tolist() == [[0, 0, 5]]


def test_a_file_of_columns_per_agent(tmp_path):
    write_columns(tmp_path / "part0.csv", a=X[:, 0], b=X[:, 1], c=X[:, 2])
    write_columns(tmp_path / "part1.csv", d=X[:, 3], y=Y, e=X[:, 4])
    x = optimum("regression", data=tmp_path / "part{i}.csv", target="y", split="columns", l2=5).x
    assert len(x[0]) == 3
    assert np.concatenate(x) == pytest.approx(weights(linear_model.Ridge(5).fit(X, Y)), rel=1e-4)


def test_text_and_gaps_are_noted(tmp_path):
    data = write(tmp_path / "p.csv", PENGUINS)
    planned = plan("regression", data=data, exclude="id", loss="hinge", missing="drop")
    assert planned.problem.data.encoding.names == ["island=Dream", "island=Torgersen", "mass", "intercept"]
    for words in ("last column, 'sex'", "1 of the 4 rows", "'male' counts as +1", "'Biscoe' as the baseline"):
        assert any(words in note for note in planned.notes)


def test_spellings_of_a_category_count_as_one(tmp_path):
    write(tmp_path / "0.csv", "town,grade,y\nLiège,a,yes\nLie\u0300ge,A,no\nGent,a,no\nLiège,a,No.\n")
    write(tmp_path / "1.csv", "town,grade,y\nLIÈGE,a,YES\n")
    planned = plan("regression", data=tmp_path / "{i}.csv", loss="hinge")
    assert planned.problem.data.encoding.names == ["town=Liège", "grade=a", "intercept"]
    assert planned.local_problems()[1].program.losses[0].matrix.tolist() == [[-1, -1, -1]]
    assert "in column 'y', 'No.' counts as 'no'" in planned.notes


def test_one_label_against_the_rest(tmp_path):
    keys = {"target": "island", "features": ["id"], "loss": "hinge", "positive": "Biscoe"}
    problems = agents("regression", data=write(tmp_path / "p.csv", PENGUINS), **keys)
    assert [-problem.program.losses[0].matrix[0, -1] for problem in problems] == [-1, 1, 1, -1]


@pytest.mark.parametrize(
    ("kind", "keys", "message"),
    [
        ("regression", {"target": "id"}, "line 3: the cell in column 'mass' is missing.*`missing: drop`"),
        ("regression", {"features": ["id"]}, "problem.loss: the target 'sex' holds text"),
        ("regression", {"features": ["id"], "target": "island", "loss": "hinge"}, "has 3: .*`positive`"),
        ("regression", {"features": ["id"], "loss": "hinge", "positive": "m"}, "no label 'm'"),
        ("regression", {"features": ["id"], "target": 0}, "cannot also be a feature"),
        ("regression", {"target": "mas"}, "did you mean 'mass'"),
        ("regression", {"target": 0, "features": "sex", "graph": {"agents": 5}}, "4 rows cannot be split"),
        ("multitask", {"target": 0, "features": "sex", "coordinates": ["island"]}, "must hold numbers"),
        ("multitask", {"target": 0, "features": "sex", "l1": [1, 2]}, "2 numbers are listed for 4 agents"),
        ("multitask", {"samples": 5}, "problem.samples: .* with `data`"),
    ],
)
def test_refusals(tmp_path, kind, keys, message):
    with pytest.raises(InputError, match=message):
        agents(kind, data=write(tmp_path / "p.csv", PENGUINS), **keys)


def test_multitask_by_group_on_the_nearest_neighbours(tmp_path):
    town = np.arange(60) % 3
    data = write_columns(tmp_path / "d.csv", town=10 * town, east=town**2, a=Z[:, 0], b=Z[:, 2], y=Y)
    x, rows = cp.Variable((3, 3)), np.column_stack([Z[:, [0, 2]], np.ones(60)])
    cost = sum(cp.sum_squares(rows[town == i] @ x[i] - Y[town == i]) / 2 for i in range(3))
    cost += 4 * cp.sum_squares(x[:, :2]) / 2 + 50 * (cp.norm(x[0] - x[1]) + cp.norm(x[1] - x[2]))
    best = cp.Problem(cp.Minimize(cost)).solve("CLARABEL")
    keys = {"group": "town", "coordinates": "east", "neighbors": 1, "link": {"kind": "l2", "weight": 50}}
    result, table, _ = run(tmp_path, "multitask", data=data, l2=4, **keys)
    assert result.objective == pytest.approx(best, rel=1e-5)
    assert (table[4]["group"], table[4]["feature"]) == ("10", "b")


@pytest.mark.parametrize("count", [40, 1100])
def test_nearest_neighbours_match_scikit_learn(count):
    points = np.random.default_rng(count).random((count, 2))
    pairs = zip(*neighbors.kneighbors_graph(points, 3).nonzero(), strict=True)
    assert set(nearest_neighbors(points, 3).edges) == {(min(pair), max(pair)) for pair in pairs}


def test_repeated_points_take_the_lowest_numbers():
    assert nearest_neighbors(np.zeros((4, 2)), 1).edges == [(0, 1), (0, 2), (0, 3)]

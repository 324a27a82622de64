"""What a checkpoint and a sweep take for the same problem, and what for another."""

import csv
import dataclasses
import json
import os
from pathlib import Path

import cvxpy as cp
import networkx as nx
import numpy as np
import pytest

import dadmm_mpi as dadmm
from dadmm_mpi.algorithms.consensus.relaxed_admm import RelaxedAdmm
from dadmm_mpi.algorithms.options import option
from dadmm_mpi.cli.main import main
from dadmm_mpi.experiment.config.source import Config
from dadmm_mpi.experiment.running import Destination, run_config
from dadmm_mpi.problems import links
from dadmm_mpi.problems.digest import digest
from dadmm_mpi.problems.local import Coupling
from dadmm_mpi.program import program

RECORDS = [
    record
    for record in (*vars(program).values(), *vars(links).values(), Coupling)
    if isinstance(record, type) and dataclasses.is_dataclass(record)
    if record
    not in (links.Projection, links.DifferenceCost, program.Smooth)  # functions count by what they do
    if record is not program.Linear  # a view of a program's fields, which count
]


def run(folder, limit, if_taken="refuse", **sections):
    data = {"problem": {"kind": "sensing"}, "stop": {"max_iterations": limit}} | sections
    return run_config(Config(data, Path()), Destination(folder, if_taken))


def at_most(mine, theirs):
    """The projection for the rows (mine, theirs) onto  row `mine` ≤ row `theirs`."""

    def project(ends):
        excess = np.maximum(ends[mine] - ends[theirs], 0) / 2
        ends[mine] -= excess
        ends[theirs] += excess
        return ends

    return project


def pair(*projections):
    def agent(node):
        x, j = cp.Variable(), 1 - node.index
        cost = cp.square(x - [3, 1][node.index])
        return dadmm.from_cvxpy(x, cost, shared={j: x}, sets={j: projections[node.index]})

    return agent


@pytest.mark.parametrize("record", RECORDS)
def test_every_field_of_a_problem_is_in_its_digest(record):
    fields = dataclasses.fields(record)
    one = record(**{field.name: 1.0 for field in fields})
    for field in fields:
        assert (digest(dataclasses.replace(one, **{field.name: 2.0})) != digest(one)) == field.compare, field


def test_a_digest_does_not_follow_the_name_of_a_class():
    renamed = type("Renamed", (program.Program,), {})
    assert digest(renamed(2, q=np.ones(2))) == digest(program.Program(2, q=np.ones(2)))


def test_an_option_that_a_later_release_adds_counts_only_once_it_is_set(tmp_path, monkeypatch):
    run(tmp_path, 10)
    monkeypatch.setitem(RelaxedAdmm.known_options, "later", option(0.0))
    monkeypatch.setattr(RelaxedAdmm, "later", 0.0, raising=False)
    with pytest.raises(dadmm.InputError, match="algorithm.later changed"):
        run(tmp_path, 20, "resume", algorithm={"later": 1})
    assert run(tmp_path, 20, "resume").iterations == 20


@pytest.mark.parametrize("change", [{"seed": 1}, {"faults": {"delay": 1}}, {"algorithm": {"penalty": 2}}])
def test_a_changed_setting_is_named(tmp_path, change):
    run(tmp_path, 10)
    with pytest.raises(dadmm.InputError, match=f"{next(iter(change))}.* changed since"):
        run(tmp_path, 20, "resume", **change)


@pytest.mark.parametrize("second", [at_most(1, 0), at_most(0, 1)], ids=["own first", "lower first"])
def test_a_projection_gets_its_rows_in_the_order_that_it_was_written_for(second):
    result = dadmm.solve(pair(at_most(0, 1), second), nx.path_graph(2))
    assert (result.status, np.ravel(result.x)) == ("converged", pytest.approx([2, 2], rel=1e-5))


def test_projections_onto_different_sets_are_refused():
    with pytest.raises(dadmm.InputError, match="agents 0 and 1 describe different sets"):
        dadmm.solve(pair(at_most(0, 1), lambda ends: np.maximum(ends, 2)), nx.path_graph(2))


def test_a_function_is_known_by_what_it_does(tmp_path):
    def go_on(project, limit, if_taken="resume"):
        problem = {"kind": "python", "model": pair(project, project)}
        return run(tmp_path, limit, if_taken, problem=problem, graph={"kind": "line", "agents": 2})

    go_on(lambda ends: np.maximum(ends, 2), 2, "refuse")
    for other in (lambda ends: np.minimum(ends, 2), lambda ends: np.maximum(ends, 2.001)):
        with pytest.raises(dadmm.InputError, match="agent 0 has changed"):
            go_on(other, 500)
    assert np.ravel(go_on(lambda both: both.clip(min=2), 500).x) == pytest.approx([3, 2], rel=1e-5)


def test_a_sweep_tells_link_costs_apart(tmp_path):
    (tmp_path / "model.py").write_text(
        "import cvxpy as cp, dadmm_mpi\n"
        "def agent(node, beta):\n"
        "    x = cp.Variable()\n"
        "    link = lambda mine, theirs, j: beta * cp.square(mine - theirs)\n"
        "    return dadmm_mpi.from_cvxpy(x, cp.square(x - node.index), link=link)\n"
    )
    betas, graph = np.array([0.01, 1, 100]), {"kind": "line", "agents": 3}
    config = {"problem": {"kind": "python", "model": "model.py:agent"}, "graph": graph}
    config["sweep"] = {"grid": {"problem.params.beta": betas.tolist()}}
    (tmp_path / "sweep.json").write_text(json.dumps(config))
    assert main(["sweep", str(tmp_path / "sweep.json"), "--out", str(tmp_path / "out"), "--ranks", "1"]) == 0
    rows = list(csv.DictReader((tmp_path / "out/results.csv").read_text().splitlines()))
    for column in "objective", "optimum":
        assert [float(row[column]) for row in rows] == pytest.approx(4 * betas / (1 + 2 * betas), rel=1e-5)


def test_a_checkpoint_is_on_the_disk_before_an_older_one_goes(tmp_path, monkeypatch):
    synced, unlink = set(), Path.unlink

    def checked_unlink(path, **options):
        if path.parent.name == "checkpoints":
            assert all(file.stat().st_ino in synced for file in [path.parent, *path.parent.iterdir()])
            synced.remove(path.parent.stat().st_ino)
            deleted.append(path)
        unlink(path, **options)

    deleted = []
    monkeypatch.setattr(os, "fsync", lambda descriptor: synced.add(os.fstat(descriptor).st_ino))
    monkeypatch.setattr(Path, "unlink", checked_unlink)
    run(tmp_path, 10, checkpoint={"every": 2})
    assert len(deleted) == 3

"""A resumed run is the unbroken run, bit for bit."""

from dataclasses import dataclass
from pathlib import Path

import networkx as nx
import numpy as np
import pytest
from qp_problems import GRAPHS, qp_problem

import dadmm_mpi as dadmm
from dadmm_mpi.experiment.config.source import Config
from dadmm_mpi.experiment.running import Destination, run_config
from dadmm_mpi.runtime.checkpoint.archive import VERSION, read_archive, rebuild, write_archive

DROPOUT = {"agent_activity": 0.8, "link_failure": 0.2, "burst": 3}
LOSS = DROPOUT | {"message_loss": 0.2, "delay": 3, "noise": 1e-9}


def config_of(problem, rule=None, faults=None, graph=GRAPHS["random"], **sections):
    section = qp_problem(problem, graph) if isinstance(problem, str) else problem
    edges = {"agents": len(graph), "edges": list(graph.edges)}
    return {
        "problem": section,
        "graph": edges,
        "algorithm": {"name": rule},
        "faults": faults or {},
    } | sections


def run(config, limit, folder=None, if_taken="refuse"):
    data = config | {"stop": {"tolerance": 0, "max_iterations": limit}}
    return run_config(Config(data, Path()), folder and Destination(folder, if_taken))


def assert_same(one, other):
    for mine, theirs in zip([*one.x, *one.iterates], [*other.x, *other.iterates], strict=True):
        np.testing.assert_array_equal(mine, theirs)
    for column in set(one.history[0]) - {"seconds"}:
        np.testing.assert_array_equal(one.history[column], other.history[column], err_msg=column)
    assert one.summary["steps"] == other.summary["steps"]


@pytest.mark.parametrize(
    ("problem", "rule", "faults"),
    [
        ("constrained consensus", "relaxed-admm", LOSS),
        ("constrained consensus", "async-admm", DROPOUT),
        ("constrained consensus", "subgradient", DROPOUT),
        ("constrained consensus", "sequential-admm", {}),
        ("smooth consensus", "gradient-tracking", {}),
        ("inequality coupling", "relaxed-dc-admm", LOSS),
        ("inequality coupling", "randomized-pdc-admm", DROPOUT),
        ("equality coupling", "tracking-admm", DROPOUT),
        ("equality coupling", "dual-subgradient", {}),
        ("l2 links", "dadmm", {}),
        ("squared links", "dladmm", {}),
        ("blocks", "async-admm", DROPOUT),
        ({"kind": "ev-charging", "vehicles": 6}, None, LOSS),
        ({"kind": "constrained-lasso"}, "pdc-admm", DROPOUT),
        ({"kind": "multitask"}, None, {}),
    ],
)
def test_stopping_twice_on_the_way_changes_nothing(tmp_path, problem, rule, faults):
    config = config_of(problem, rule, faults, history={"ergodic": True, "iterates": True})
    run(config, 23, tmp_path)
    run(config, 50, tmp_path, "resume")
    assert_same(run(config, 100, tmp_path, "resume"), run(config, 100))


@pytest.mark.parametrize("method", ["anderson", "halpern"])
@pytest.mark.parametrize("problem", ["constrained consensus", "inequality coupling", "l1 links", "near ends"])
def test_an_accelerated_run_resumes_from_within_a_period(tmp_path, problem, method):
    config = config_of(problem, checkpoint={"every": 7}, algorithm={"acceleration": method})
    run(config, 8, tmp_path)
    run(config, 23, tmp_path, "resume")
    assert_same(run(config, 60, tmp_path, "resume"), run(config, 60))


def test_each_component_resumes(tmp_path):
    graph = nx.Graph([(0, 3), (1, 4), (4, 2)])
    graph.add_node(5)
    config = config_of("l1 links", graph=graph)
    run(config, 20, tmp_path)
    assert_same(run(config, 40, tmp_path, "resume"), run(config, 40))


def test_few_checkpoints_are_kept_and_damaged_ones_are_passed_over(tmp_path, capsys):
    config = config_of("equality coupling", faults=LOSS, checkpoint={"every": 7})
    run(config, 63, tmp_path)
    files = sorted((tmp_path / "checkpoints").iterdir())
    assert [path.name.split("-")[0] for path in files] == ["iteration49", "iteration56", "iteration63"]
    files[2].write_bytes(files[2].read_bytes()[:-1] + b"?")
    files[1].write_bytes(b"")
    assert_same(run(config, 70, tmp_path, "resume"), run(config, 70))
    assert "damaged" in capsys.readouterr().err

    for path in (tmp_path / "checkpoints").iterdir():
        path.write_bytes(b"dadmm 1 0\n{}\n")
    with pytest.raises(dadmm.InputError, match="no checkpoint to go on from.*damaged"):
        run(config, 80, tmp_path, "resume")


def test_changed_data_are_refused_with_the_agent(tmp_path):
    config = config_of("equality coupling")
    run(config, 10, tmp_path)
    config["problem"]["agents"][4]["h"][0] += 1e-9
    with pytest.raises(dadmm.InputError, match="agent 4 has changed"):
        run(config, 20, tmp_path, "resume")


def test_neither_the_history_nor_a_run_folder_changes_a_result(tmp_path):
    config = config_of("inequality coupling", faults=LOSS)
    one, other = run(config, 60), run(config | {"history": {"every": 7}}, 60, tmp_path)
    np.testing.assert_array_equal(one.x, other.x)
    assert other.history["iteration"].tolist() == [*range(7, 60, 7), 60]


def test_any_changed_bit_makes_an_archive_damaged(tmp_path):
    write_archive(path := tmp_path / "state", {"x": np.arange(3.0), "count": 7})
    sound = path.read_bytes()
    for place in range(sound.index(b"\n") + 1, len(sound)):
        path.write_bytes(sound[:place] + bytes([sound[place] ^ 1]) + sound[place + 1 :])
        assert read_archive(path) is None


@dataclass
class Nested:
    counts: dict
    parts: tuple


def test_an_archive_keeps_a_users_state_and_refuses_newer_formats(tmp_path):
    state, path = Nested({3: np.arange(6).reshape(2, 3)}, (0.1, None, np.array([True]))), tmp_path / "state"
    write_archive(path, state)
    assert repr(rebuild(state, read_archive(path))) == repr(state)
    path.write_bytes(path.read_bytes().replace(b"dadmm %d" % VERSION, b"dadmm %d" % (VERSION + 1)))
    with pytest.raises(dadmm.InputError, match="newer format"):
        read_archive(path)

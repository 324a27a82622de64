"""All that the README and docs/ of release 0.1.0 showed still exists, or is still accepted.

The lists are a promise to users: add to them after a release, and take nothing out.
"""

import csv
import inspect
import json
from pathlib import Path
from typing import NamedTuple, get_args

import networkx
import numpy as np
import pytest

import dadmm_mpi as dadmm
from dadmm_mpi.catalog import problem_class
from dadmm_mpi.cli.examples import examples
from dadmm_mpi.cli.main import _parse
from dadmm_mpi.experiment.config.plan import Plan
from dadmm_mpi.experiment.config.source import Config
from dadmm_mpi.experiment.config.validation import validate
from dadmm_mpi.experiment.sweep.folder import SweepFolder
from dadmm_mpi.experiment.sweep.trials import prepare
from dadmm_mpi.readers.documents.read import parse_value
from dadmm_mpi.runtime.job import Status

NAMES = "solve from_cvxpy Result Node LocalProblem InputError RunError Rule Agent Exchange Inbox Step"
ARGUMENTS = {  # in their order
    "solve": "problem graph out force sections",
    "from_cvxpy": "variable cost constraints coupling link shared sets",
}
ATTRIBUTES = {
    "result": "status message objective iterations x price history iterates picture summary folder load plot",
    "node": "index count neighbors rng",
    "rule": "forms tolerates needs penalty init step",
    "agent": "index neighbors degree count iteration shape b solve gradient project mix",
    "inbox": "values arrived where_arrived",
}
AGENT_ARGUMENTS = {"solve": "weight target", "gradient": "x", "project": "target weight", "mix": "own theirs"}
STATUSES = "converged completed failed max_iterations time_limit diverged infeasible unbounded interrupted"

COMMAND_LINES = """
run c.yaml --ranks 2 --out runs/a --force --set seed=1 --set stop.tolerance=1e-3
check c.yaml --set seed=1
verify runs/a
resume runs/a --ranks 2 --set stop.tolerance=1e-8
sweep c.yaml --out runs/a --set seed=1 --ranks 2 --no-optimum
report runs/a --accuracy 1e-3
init
init dispatch
list
doctor
"""
EXAMPLES = """
basis-pursuit constrained-lasso dc-opf denoise dispatch ev-charging load-control multitask network-flow python
qp regression sensing papers/cao-liu-connectivity papers/cao-liu-linearization papers/cao-liu-rules
papers/cao-liu-topologies papers/chang-dropout papers/chang-table-1a papers/chang-table-1b papers/falsone
papers/liu-epsilon papers/liu-rules papers/wei-ozdaglar
"""

# Each line is YAML, without its outer braces.
SECTIONS = """
seed: 1, warm_start: runs/earlier, checkpoint: {every: 0}
stop: {tolerance: 0, max_iterations: 5, time_limit: 600, stall_limit: 60}
history: {every: 2, ergodic: true, iterates: true}
sweep: {grid: {graph.kind: [ring, line]}, variants: {plain: {}, fixed: {algorithm.penalty: 1}}, seeds: 2}
sweep: {seeds: [3, 5]}
faults: {agent_activity: 0.9, link_failure: 0.2, message_loss: 0.3, burst: 3, delay: 5, force: true}
faults: {agent_activity: [1, 0.5, 1], noise: 0.1, quantize: 0.1, slow: {1: 0.01}}
faults: {script: [{agents_off: [0], links_down: [[0, 1]], messages_lost: [[1, 2]]}]}
graph: {edges: [[0, 1], [1, 2]], agents: 3}
graph: {file: edges.csv}
graph: {kind: ring}
graph: {kind: line}
graph: {kind: complete}
graph: {kind: star}
graph: {kind: grid, columns: 2}
graph: {kind: random, degree: 3}
graph: {kind: random, probability: 0.5}
graph: {kind: small-world, links: 2}
graph: {kind: geometric, radius: 2, positions: positions.csv}
algorithm: {penalty: auto}
algorithm: {name: relaxed-admm, penalty: 1, relaxation: 0.6, clock: rounds}
algorithm: {name: relaxed-admm, clock: free}
algorithm: {name: relaxed-dc-admm, penalty: 1, relaxation: 0.6, clock: rounds}
algorithm: {name: relaxed-dc-admm, clock: free}
algorithm: {name: dadmm, penalty: 1}
algorithm: {name: dladmm, penalty: 1, linearization: 5}
algorithm: {name: async-admm, penalty: 1, clock: poisson, blocks: edges}
algorithm: {name: async-admm, clock: rounds, blocks: nodes}
algorithm: {name: jacobi-admm, penalty: 1, damping: 2}
algorithm: {name: parallel-admm, penalty: 1, epsilon1: 1, epsilon2: 1}
algorithm: {name: sequential-admm, penalty: 1}
algorithm: {name: dc-admm, penalty: 1, inner: {solver: admm, tolerance: 1e-5}}
algorithm: {name: pdc-admm, penalty: 1, tau: 1, inner: {solver: bsum, tolerance: 1e-5}}
algorithm: {name: randomized-pdc-admm, penalty: 1, tau: 1, inner: {solver: auto}}
algorithm: {name: tracking-admm, penalty: 1, rounds: 2, weights: [[0.5, 0.5], [0.5, 0.5]]}
algorithm: {name: tracking-admm, rounds: 1, weights: weights.csv}
algorithm: {name: tree-admm, penalty: 1}
algorithm: {name: gradient-tracking, step: 0.1}
algorithm: {name: extra, step: 0.1}
algorithm: {name: subgradient, step: 0.1}
algorithm: {name: dual-subgradient, step: 0.1}
"""
FILES = {
    "model.py": "def agent(node, limit): ...\n",
    "edges.csv": "source,target\n0,1\n1,2\n",
    "positions.csv": "x,y\n0.1,0.2\n0.5,0.6\n0.9,0.3\n",
    "weights.csv": "0.75,0.25\n0.25,0.75\n",
}
TABLE = "separator: ';', decimal: ',', header: true, encoding: cp1252, sheet: Data"
FIT = "data: t.csv, target: y, features: [a, 1], positive: ok, intercept: false, standardize: true"
PROBLEMS = f"""
kind: python, model: 'model.py:agent', params: {{limit: 9}}
kind: qp, agents: 'agent_{{i}}.npz'
kind: dispatch, case: case.m, demand: 100
kind: dispatch, generators: units.csv, demand: 100, {TABLE}
kind: dispatch, generators: [{{name: a, pmin: 0, pmax: 9, c2: 1, c1: 1, c0: 1}}], demand: 5
kind: ev-charging, vehicles: 8, grid_limit: 12.5, slots: 12, slot_minutes: 30, start: '18:00'
kind: ev-charging, vehicles: t.csv, grid_limit: [9, 8], prices: [20, 30], times: slots, {TABLE}
kind: ev-charging, vehicles: t.csv, prices: p.csv, times: hours, start: '2022-03-26 18:00'
kind: ev-charging, vehicles: t.csv, prices: {{file: p.csv, column: DE, start: '18:00', {TABLE}}}, times: clock
kind: dc-opf, case: case.m, areas: 3, convention: matpower
kind: dc-opf, case: case.m, areas: case, convention: powermodels
kind: regression, {FIT}, {TABLE}, l1: 1, l2: 1, loss: logistic, missing: drop, split: rows
kind: regression, data: t.csv, exclude: [id], loss: squared, missing: refuse, split: columns
kind: regression, data: t.csv, loss: absolute
kind: regression, data: t.csv, loss: hinge
kind: multitask, {FIT}, {TABLE}, loss: hinge, missing: drop, group: site, coordinates: [u, v], neighbors: 3
kind: multitask, data: t.csv, exclude: [id], l1: 1, l2: 1, link: {{kind: l1, weight: 1}}
kind: multitask, samples: 5, dimension: 2, l1: [1, 2], l2: [1, 2], link: {{kind: l2, weight: 1}}
kind: multitask, link: {{kind: squared-difference, weight: 1}}
kind: denoise, image: i.png, link: {{kind: l1, weight: 0.1}}
kind: denoise, image: i.png, link: {{kind: l2, weight: 0.1}}
kind: denoise, image: i.png, link: {{kind: squared-difference, weight: 0.1}}
kind: sensing, dimension: 2, samples: 3
kind: constrained-lasso, dimension: 4, samples: 3, constraints: 2, l1: 1
kind: basis-pursuit, dimension: 4, samples: 3, nonzeros: 1, group_size: 2
kind: load-control, slots: 12
kind: network-flow, arcs: 2, congestion: 1
"""
SHARING = "form: shared, agents: [{P: [1], shared: {1: [1]}}, {P: [1], shared: {0: [1]}}]"
QUADRATIC_PROGRAMS = f"""
form: consensus, agents: [{{P: [1], q: 1, l1: 1, lower: -.inf, upper: null, constant: 1, G: [1], h: [1]}}]
agents: [{{P: {{shape: [1, 1], row: [0], col: [0], data: [1]}}}}]
form: coupled, coupling: '==', agents: [{{P: [1], A: [1], b: [1]}}]
form: coupled, coupling: '<=', agents: [{{P: [1], A: [1], b: [1]}}]
form: coupled, coupling: ['==', '<='], agents: [{{P: [1], A: [[1], [2]], b: [1, 3]}}]
form: network, agents: [{{P: [1]}}, {{P: [1]}}], link: {{kind: squared-difference, weight: 1}}
form: network, agents: [{{P: [1]}}, {{P: [1]}}], link: {{kind: l1, weight: 1}}
form: network, agents: [{{P: [1]}}, {{P: [1]}}], link: {{kind: l2, weight: 1}}
{SHARING}, link: {{kind: equal}}, links: [{{edge: [0, 1], kind: sum, value: 1}}]
{SHARING}, link: {{kind: sum-at-most, value: [1]}}
{SHARING}, link: {{kind: distance, value: 1}}
form: shared, agents: [{{P: [1], shared: {{0: [1]}}, block: {{kind: equal}}}}, {{P: [1], shared: {{0: [1]}}}}]
"""

RUN_FILES = """
summary.json solution.npz solution.csv history.csv config.yaml graph.npz picture.npz iterates.npz checkpoints
state
"""
SUMMARY_KEYS = """
format_version status message iterations objective primal_residual dual_residual problem form algorithm agents
edges ranks messages bytes messages_lost control_messages control_bytes steps seconds notes files versions
"""
HISTORY_COLUMNS = """
iteration objective penalty primal_residual dual_residual violation messages bytes seconds ergodic_objective
ergodic_violation
"""
COLUMNS_OF_SOME_RULES = {
    "pdc-admm": "local_violation",
    "tracking-admm": "price_disagreement tracker_disagreement",
}
SWEEP_COLUMNS = """
setting variant graph.kind seed status iterations objective optimum gap violation primal_residual
dual_residual messages bytes seconds folder message
"""

UNITS = {"kind": "dispatch", "demand": 3, "generators": [{"pmax": 5, "c2": 1}, {"pmax": 5, "c2": 2}]}


def lines(text):
    return text.strip().splitlines()


def missing(names, found):
    return [name for name in names.split() if name not in found]


def arguments(function):
    return list(inspect.signature(function).parameters)


@pytest.fixture(autouse=True)
def beside_the_files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, text in FILES.items():
        Path(name).write_text(text)


def test_python_names_and_their_arguments():
    assert missing(NAMES, [name for name in dadmm.__all__ if getattr(dadmm, name)]) == []
    assert arguments(dadmm.from_cvxpy)[:7] == ARGUMENTS["from_cvxpy"].split()
    assert arguments(dadmm.solve)[:2] == ARGUMENTS["solve"].split()[:2]
    assert missing(ARGUMENTS["solve"], arguments(dadmm.solve)) == []
    assert arguments(dadmm.Result.load)[0] == "folder"
    assert missing(STATUSES, get_args(Status)) == []


class State(NamedTuple):
    x: np.ndarray


def test_what_a_model_and_a_rule_are_handed():
    seen = {}
    ready = Plan.from_config(Config({"problem": UNITS}, Path())).problem

    def model(node):
        seen["node"] = node
        return ready.local(node)

    class Own(dadmm.Rule):
        forms = ("coupled",)
        dual_step: float = 1.0

        def init(self, agent: dadmm.Agent) -> State:
            return State(np.zeros(agent.shape))

        def step(self, agent: dadmm.Agent, state: State) -> dadmm.Step[State]:
            x = agent.solve(self.penalty, state.x)
            seen.update(rule=self, agent=agent, inbox=(yield dadmm.Exchange(x)))
            return State(x)

    sections = {"algorithm": {"name": Own, "dual_step": 1.2}, "stop": {"max_iterations": 1}}
    seen["result"] = dadmm.solve(model, graph=networkx.path_graph(2), **sections)
    assert seen["rule"].dual_step == 1.2
    for thing, names in ATTRIBUTES.items():
        assert [name for name in names.split() if not hasattr(seen[thing], name)] == [], thing
    for method, names in AGENT_ARGUMENTS.items():
        assert arguments(getattr(seen["agent"], method))[: len(names.split())] == names.split()


@pytest.mark.parametrize("line", lines(COMMAND_LINES))
def test_commands_and_flags(line):
    assert _parse(line.split()).command == line.split()[0]


def test_examples():
    assert missing(EXAMPLES, examples()) == []


@pytest.mark.parametrize("line", lines(SECTIONS))
def test_config_sections_graphs_and_algorithms(line):
    sections = parse_value(f"{{{line}}}")
    plan = Plan.from_config(Config({"problem": {"kind": "sensing"}} | sections, Path.cwd()))
    assert plan.job().graph.edges


@pytest.mark.parametrize("line", lines(PROBLEMS))
def test_problem_kinds_and_their_keys(line):
    keys = parse_value(f"{{{line}}}")
    validate(problem_class(keys.pop("kind")).Settings, keys, ("problem",), Path.cwd())


@pytest.mark.parametrize("line", lines(QUADRATIC_PROGRAMS))
def test_the_entries_and_links_of_a_qp(line):
    keys = parse_value(f"{{kind: qp, {line}}}")
    plan = Plan.from_config(Config({"problem": keys}, Path.cwd()))
    assert {problem.form for problem in plan.local_problems()} == {keys.get("form", "consensus")}


def test_the_run_folder():
    result = dadmm.solve(UNITS, out="run", history={"ergodic": True, "iterates": True})
    summary = json.loads(Path("run/summary.json").read_text())
    assert missing(RUN_FILES, [path.name for path in Path("run").iterdir()]) == []
    assert missing(SUMMARY_KEYS, summary) == missing("total iterate", summary["seconds"]) == []
    assert type(result.summary) is dict and dadmm.Result.load("run").summary == summary
    assert missing(HISTORY_COLUMNS, lines(Path("run/history.csv").read_text())[0].split(",")) == []
    assert result.history["objective"][-1] == result.history[-1]["objective"]
    for file, names in {"solution": "x_0 x_1 price", "iterates": "x_0 x_1", "graph": "edges"}.items():
        with np.load(f"run/{file}.npz") as arrays:
            assert missing(names, arrays) == []


@pytest.mark.parametrize("name", COLUMNS_OF_SOME_RULES)
def test_the_further_columns_of_some_rules(name):
    result = dadmm.solve({"kind": "constrained-lasso"}, algorithm=name, stop={"max_iterations": 1})
    assert missing(COLUMNS_OF_SOME_RULES[name], result.history[0]) == []


def test_the_sweep_folder():
    sweep = {"variants": {"plain": {}}, "grid": {"graph.kind": ["line"]}}
    trials = prepare(Config({"problem": UNITS, "sweep": sweep}, Path.cwd()), lambda done, total: None)
    with SweepFolder.take(Path("sweep"), "title", trials), open("sweep/results.csv") as file:
        assert missing(SWEEP_COLUMNS, next(csv.reader(file))) == []
    assert "format_version" in json.loads(Path("sweep/sweep.json").read_text())

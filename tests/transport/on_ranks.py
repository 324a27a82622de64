"""Scenarios that test_real_ranks.py starts under mpiexec: `on_ranks.py SCENARIO [ARGUMENT]`."""

import json
import sys
import time
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

import dadmm_mpi as dadmm
from dadmm_mpi.experiment.config.plan import Plan
from dadmm_mpi.experiment.config.source import Config
from dadmm_mpi.experiment.current_world import current_world
from dadmm_mpi.program.program import Program
from dadmm_mpi.runtime import run as runtime
from dadmm_mpi.transport.mpi import MpiWorld, start_mpi

EDGES = [[0, 1], [1, 2], [2, 3], [1, 3]]
FLEET, SENSORS = {"kind": "ev-charging", "vehicles": 4}, {"kind": "sensing"}
GRID = Path(__file__).parents[2] / "configs" / "dc-opf" / "nine_bus.m"


class Watched:
    """The real communicator, with a record of its calls."""

    def __init__(self, comm):
        self.comm, self.calls = comm, []

    def __getattr__(self, name):
        def call(*arguments):
            self.calls.append((name, arguments[1] if "send" in name.lower() else None))
            return getattr(self.comm, name)(*arguments)

        return call


def watch(folder):
    """Per run: what the loop asked of MPI, and which agents this rank built."""
    comm, iterate, found = Watched(start_mpi()), runtime._iterate, []
    world = MpiWorld(comm)

    def watched_loop(*arguments):
        comm.calls.clear()
        courses = iterate(*arguments)
        found[-1]["calls"] = sorted(set(comm.calls), key=str)
        return courses

    runtime._iterate = watched_loop
    for problem, algorithm, faults in [
        (FLEET, {}, {"message_loss": 0.2, "delay": 2}),
        (FLEET, {}, {}),
        (FLEET, {"penalty": 1}, {"links": [{"edge": [1, 2], "link_failure": 1}]}),
        (FLEET, {"name": "tracking-admm"}, {}),
        (FLEET, {"name": "tree-admm"}, {}),
        (FLEET, {"clock": "free"}, {}),
        (SENSORS, {"name": "async-admm"}, {"link_failure": 0.2}),
        (SENSORS, {"name": "sequential-admm"}, {}),
        ({"kind": "multitask"}, {}, {}),
    ]:
        config = {"problem": problem, "graph": {"edges": EDGES}, "algorithm": algorithm, "faults": faults}
        job = Plan.from_config(Config(config | {"stop": {"max_iterations": 45}}, Path())).job()
        found.append({"built": []})

        def build(node, real=job.build):
            found[-1]["built"].append(node.index)
            return real(node)

        runtime.run(replace(job, build=build, folder=Path(folder)), world)
    return found


def large_messages(kind):
    def problem(node):
        ones = np.ones(2**17)  # 1 MB
        return dadmm.LocalProblem(Program(len(ones), q=node.index * ones, lower=-ones, upper=ones))

    graph, faults = {"kind": kind, "agents": 4}, {"link_failure": 0.3, "agent_activity": 0.8}
    settings = {"faults": faults, "stop": {"tolerance": 0, "max_iterations": 4}}
    rules = {"penalty": 3}, {"name": "async-admm", "penalty": 3}
    results = [dadmm.solve(problem, graph, algorithm=rule, **settings) for rule in rules]
    return [[[len(x), x.min(), x.max()] for x in result.x] for result in results]


def free_clock():
    settings = {"algorithm": {"clock": "free"}, "faults": {"slow": {3: 0.01}}, "stop": {"tolerance": 1e-5}}
    result = dadmm.solve(SENSORS, {"edges": EDGES}, **settings)
    return result.summary


def components():
    graph = {"agents": 7, "edges": [[0, 5], [5, 2], [1, 6], [6, 4]]}
    result = dadmm.solve({"kind": "multitask"}, graph, faults={"link_failure": 0.2, "burst": 2})
    return [result.iterations, result.objective, np.array(result.x).tolist()]


def accelerated():
    found = []
    for problem in FLEET, SENSORS, {"kind": "multitask"}, {"kind": "dc-opf", "case": str(GRID), "areas": 4}:
        for method in "anderson", "halpern":
            graph = None if "areas" in problem else {"edges": EDGES}
            result = dadmm.solve(problem, graph, algorithm={"acceleration": method})
            found.append([result.status, result.summary["rounds"], [x.tolist() for x in result.x]])
    return found


def bad_network():
    """The plain runs take the affine steps on 4 ranks, and the rule's own on one."""
    ring = {"kind": "ring", "agents": 4}
    lossy = {"message_loss": 0.2, "agent_activity": 0.9, "delay": 1}
    dying = {"script": [{}] * 3 + [{"links_down": [[0, 1]]}] * 500}
    found = []
    for problem, faults, algorithm in (
        (SENSORS, {}, {"penalty": 2}),
        (SENSORS, {}, {"acceleration": "none"}),
        (SENSORS, lossy, {"name": "sequential-admm"}),
        (SENSORS, lossy | dying, {"synchronize": False}),
        (FLEET, lossy | dying, {"compress": {"bits": 8}}),
        (home, lossy | dying, {}),
    ):
        result = dadmm.solve(problem, ring, faults=faults, algorithm=algorithm, stop={"max_iterations": 150})
        counts = [
            result.summary[key] for key in ("steps", "rounds", "bytes", "messages_lost", "control_bytes")
        ]
        found.append([counts, np.concatenate(result.flat_x).tolist()])
    return found


def home(node):
    import cvxpy as cp

    x, level = cp.Variable(2), cp.Variable()
    cost = cp.sum_squares(x - node.index) + (level - node.index) ** 2
    shared = {"level": level} if node.index % 3 == 0 else {}
    coupling = {"limit": cp.sum_squares(x) <= 4} if node.index % 2 else {}
    return dadmm.from_cvxpy({"x": x, "level": level}, cp.Maximize(-cost), coupling=coupling, shared=shared)


def changing():
    """All agents of rank 0 leave, the root too, and those of the last rank come late."""
    from dadmm_mpi.network.graph import Graph
    from dadmm_mpi.network.placement import place_agents

    edges = [[i, (i + step) % 9] for i in range(9) for step in (1, 2, 4)]
    ranks = place_agents(Graph(9, edges), 3)
    events = {
        "leave": {i: 12 + i for i in range(9) if ranks[i] == ranks[0]},
        "join": {i: 7 for i in range(9) if ranks[i] == (ranks[0] + 1) % 3},
    }
    fleet, loss, bits = {"kind": "ev-charging", "slots": 12}, {"message_loss": 0.2}, {"compress": {"bits": 4}}
    found = []
    for problem, faults, algorithm in (
        (SENSORS, events, {}),
        (fleet, events | loss, bits),
        ({"kind": "multitask"}, events | loss, {}),
        (home, events, {}),
        (home, events | loss, {"compress": {"keep": 0.5}}),
        (SENSORS, loss, bits),
        (fleet, {}, bits),
    ):
        stop = {"max_iterations": 45}
        result = dadmm.solve(problem, {"edges": edges}, faults=faults, algorithm=algorithm, stop=stop)
        counts = [result.summary[key] for key in ("rounds", "bytes", "control_bytes", "steps")]
        x = [np.hstack(list(own.values()) if isinstance(own, dict) else own).tolist() for own in result.x]
        found.append([result.status, result.objective, *counts, repr(x)])
    return found


class State(NamedTuple):
    x: np.ndarray


class Mishap(dadmm.Rule):
    stalls: bool = False

    def init(self, agent):
        return State(np.zeros(agent.shape))

    def step(self, agent, state):
        if (agent.index, agent.iteration) == (2, 5):
            time.sleep(60 * self.stalls)
            raise ValueError("a mishap")
        inbox = yield dadmm.Exchange(state.x)
        return State(agent.solve(1.0, inbox.values.mean(axis=0)))


def mishap(kind):
    algorithm = {"name": Mishap, "stalls": kind == "stall"}
    dadmm.solve(
        SENSORS, {"edges": EDGES}, algorithm=algorithm, stop={"stall_limit": 2 if kind == "stall" else 60}
    )


if __name__ == "__main__":
    answer = globals()[sys.argv[1]](*sys.argv[2:])
    answers = current_world().gather(answer)
    if current_world().rank == 0:
        print(json.dumps(answers))

import json
import sys
from pathlib import Path

from catalog_tools import write, write_case, write_columns

import dadmm_mpi as dadmm

MARKS = [n / 2**16 for n in (205887, 178145, 106039, 92681)]  # one in each agent, exact in any unit


def test_a_rank_gets_its_own_agents_data_only(tmp_path, mpiexec):
    ones, steps = [1] * 4, [1, 2, 3, 4]
    units = write_columns(tmp_path / "units.csv", pmin=[0] * 4, pmax=MARKS, c2=ones, c1=steps, c0=ones)
    cars = write_columns(tmp_path / "cars.csv", arrival=ones, departure=[5] * 4, energy=MARKS, power=[4] * 4)
    rows = write_columns(tmp_path / "rows.csv", x=MARKS, y=[0, 1, 0, 1])
    grid = write_case(
        tmp_path / "case.m",
        bus=[(k, 3 if k == 1 else 1, 10) for k in steps],
        gen=[(k, 0, 100 * mark) for k, mark in zip(steps, MARKS, strict=True)],
        branch=[(k, k + 1, 0, 0.1, 0) for k in steps[:-1]],
        gencost=[(2, 0, 0, 3, 0.1, k, 0) for k in steps],
    )
    problems = [
        {"kind": "dispatch", "generators": str(units), "demand": 4},
        {"kind": "ev-charging", "vehicles": str(cars), "slots": 6},
        {"kind": "regression", "data": str(rows), "loss": "absolute"},
        {"kind": "multitask", "data": str(rows), "loss": "absolute"},
        {"kind": "qp", "agents": [{"P": [[1]], "q": [mark]} for mark in MARKS]},
        {"kind": "dc-opf", "case": str(grid), "areas": 4},
    ]
    configs = [{"problem": problem, "stop": {"max_iterations": 10}} for problem in problems]
    write(tmp_path / "configs.json", json.dumps([MARKS, configs]))
    done = mpiexec(4, sys.executable, Path(__file__).with_name("data_on_ranks.py"), tmp_path, timeout=120)
    assert done.returncode == 0, done.stderr
    alone = [[x.tolist() for x in dadmm.solve(**config).x] for config in configs]
    for rank, (opened, runs) in enumerate(json.loads(done.stdout)):
        assert [run["x"] for run in runs] == [[x, x] for x in alone]
        if rank > 0:
            assert opened == 0
            assert [run["seen"] for run in runs[:-1]] == [[rank]] * 5 and len(runs[-1]["seen"]) == 1

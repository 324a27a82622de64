import os
import pickle
import re
import sys
import tomllib
from pathlib import Path

import pytest
from app_support import DISPATCH, run_process, summary_of, the_error, write

import dadmm_mpi
from dadmm_mpi.algorithms.registry import RULES
from dadmm_mpi.catalog import KINDS
from dadmm_mpi.cli.examples import examples
from dadmm_mpi.experiment.config.graph_section import GRAPH_KINDS
from dadmm_mpi.experiment.config.plan import Plan
from dadmm_mpi.experiment.config.source import Config
from dadmm_mpi.experiment.distribute import parcels_for
from dadmm_mpi.problems.digest import digest
from dadmm_mpi.problems.local import Node

ROOT = Path(__file__).parents[2]


def test_help_version_and_unknown_commands(dadmm):
    assert "resume" in dadmm().stdout
    version = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["version"]
    assert dadmm("--version").stdout == f"dadmm-mpi {version}\n"
    assert "did you mean 'verify'?" in the_error(dadmm("verfiy"), 2)
    assert "at least 1" in the_error(dadmm("run", "c.yaml", "--ranks", 0), 2)
    assert "no such file" in the_error(dadmm("run", "c.yaml"), 2)
    for command in ("resume", "verify"):
        assert "not a run folder" in the_error(dadmm(command, "."), 2)


def test_list_names_everything(dadmm):
    listed = re.findall(r"(?m)^  ([\w-]+)", dadmm("list").stdout)
    assert listed == [*RULES, *KINDS, *GRAPH_KINDS]


def test_check_prints_the_sizes_and_writes_nothing(dadmm):
    done = dadmm("check", write("c.yaml", DISPATCH), "--set", "graph.kind=line")
    assert done.returncode == 0
    assert re.search(
        r"coupled.*agents +3.*2 edges.*diameter about 2.*relaxed-dc-admm", done.stdout, re.DOTALL
    )
    assert os.listdir() == ["c.yaml"]


@pytest.mark.parametrize("name", examples())
def test_every_example_is_valid_where_init_writes_it(dadmm, name):
    assert re.search(rf"(?m)^{name} +\w", dadmm("init").stdout)
    assert dadmm("init", name).returncode == 0
    done = dadmm("check", f"{Path(name).name}.yaml")
    assert done.returncode == 0, done.stderr


@pytest.mark.parametrize("name", [name for name in examples() if "/" not in name])
def test_other_ranks_get_every_example_without_reading_it_again(name, monkeypatch):
    plan = Plan.from_config(Config.read(examples()[name]))
    monkeypatch.delattr(Plan, "from_config")
    last = plan.graph.size - 1
    received = pickle.loads(parcels_for(plan, plan.graph.size)[last])
    node = Node(last, plan.graph.size, plan.graph.neighbors[last], plan.settings.seed)
    assert digest(received.local(node).program) == digest(plan.local_problems()[last].program)


def test_init_keeps_a_changed_file(dadmm):
    mine = write("python/model.py", "mine")
    assert "already exists" in the_error(dadmm("init", "python"), 2)
    assert mine.read_text() == "mine" and not Path("python.yaml").exists()
    assert "did you mean 'dispatch'?" in the_error(dadmm("init", "despatch"), 2)


RULE = "from dadmm_mpi.algorithms.consensus.relaxed_admm import RelaxedAdmm\nclass Mine(RelaxedAdmm): pass\n"
MODEL = """\
import numpy as np
from dadmm_mpi.problems.local import LocalProblem
from dadmm_mpi.program.program import Program
def agent(node):
    return LocalProblem(Program(1, P=np.eye(1), q=np.ones(1) * node.index))
"""


@pytest.mark.parametrize(
    "words", ["verify out", "resume out --ranks=1", "run out/config.yaml --ranks=1", "check out/config.yaml"]
)
def test_a_command_says_which_files_it_runs_before_they_do(dadmm, words):
    files = {"model": write("theirs/model.py", MODEL), "rule": write("theirs/rule.py", RULE)}
    text = "problem: {kind: python, model: 'model.py:agent'}\nalgorithm: {name: 'rule.py:Mine'}"
    dadmm("run", write("theirs/c.yaml", text + "\ngraph: {agents: 2}"), "--ranks=1", "--out=out")
    for path in files.values():
        write(path, path.read_text() + "print('hello')\n")
    before = dadmm(*words.split()).stdout.partition("hello")[0]
    assert all(f"running the {role} file {path.absolute()}\n" in before for role, path in files.items())
    assert "runs any Python model file or rule file" in " ".join(dadmm(words.split()[0], "-h").stdout.split())


def test_without_an_mpi_library_all_but_several_ranks_works():
    config, options = write("c.yaml", DISPATCH), {"env": os.environ | {"MPI4PY_LIBMPI": "/no/libmpi.so"}}
    assert run_process("check", config, **options).returncode == 0
    done = run_process("run", config, "--out", "out", **options)
    assert done.returncode == 0 and "pip install mpich" in done.stdout
    assert summary_of("out")["ranks"] == 1
    for words in (["--help"], ["report", "out"]):
        assert run_process(*words, **options).returncode == 0
    assert "pip install mpich" in the_error(run_process("run", config, "--ranks", 2, **options), 2)
    done = run_process("doctor", **options)
    assert done.returncode == 1 and "pip install mpich" in done.stdout


def test_a_small_run_limits_blas_and_imports_nothing_heavy():
    script = """if True:
        import os, sys
        from dadmm_mpi.cli.main import main
        assert "numpy" not in sys.modules
        main(["run", "c.yaml", "--ranks", "1"])
        heavy = {"scipy", "networkx", "cvxpy", "matplotlib", "rich", "mpi4py.MPI"} & set(sys.modules)
        print(os.environ["OPENBLAS_NUM_THREADS"], sorted(heavy))
    """
    write("c.yaml", DISPATCH)
    environment = {key: value for key, value in os.environ.items() if not key.endswith("_THREADS")}
    done = run_process("-c", script, program=[sys.executable], env=environment)
    assert done.stdout.endswith("1 []\n"), done.stdout + done.stderr


def test_every_public_name_loads():
    assert [name for name in dadmm_mpi.__all__ if getattr(dadmm_mpi, name) is None] == []
    assert not hasattr(dadmm_mpi, "Plan")

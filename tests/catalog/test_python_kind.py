import sys

import pytest
from catalog_tools import agents, plan, write

from dadmm_mpi.catalog.custom.user_code import load_object
from dadmm_mpi.errors import InputError

PAIR = {"kind": "line", "agents": 2}


@pytest.fixture(autouse=True)
def own_path(monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))


def test_a_file_may_import_its_sibling_and_have_any_name(tmp_path):
    write(tmp_path / "sibling_of_the_model.py", "VALUE = 3")
    write(
        tmp_path / "random.py",
        "import random\nfrom sibling_of_the_model import VALUE\nf = random.seed, VALUE",
    )
    assert load_object("random.py:f", tmp_path)[1] == 3


def test_a_file_runs_once_until_it_is_edited(tmp_path):
    write(tmp_path / "model.py", "x = [1]")
    assert load_object("model.py:x", tmp_path) is load_object("model.py:x", tmp_path)
    write(tmp_path / "model.py", "x = [2]")
    assert load_object("model.py:x", tmp_path) == [2]


def test_what_the_file_raises_passes_through_with_the_first_agent(tmp_path):
    planned = plan("python", model=f"{write(tmp_path / 'model.py', '1 / 0')}:agent", graph=PAIR)
    with pytest.raises(ZeroDivisionError):
        planned.local_problems()


@pytest.mark.parametrize(
    ("spec", "params", "message"),
    [
        ("model.py", {}, "not of the form file.py:name"),
        ("other.py:agent", {}, "there is no file"),
        ("model.py:agnet", {}, "did you mean 'agent'"),
        ("model.py:agent", {"sise": 1}, "problem.params: .*'size'"),
        ("model.py:agent", {"size": 1}, "returned nothing for agent 0"),
    ],
)
def test_refusals(tmp_path, spec, params, message):
    write(tmp_path / "model.py", "def agent(node, size): pass")
    with pytest.raises(InputError, match=message):
        agents("python", model=str(tmp_path / spec), params=params, graph=PAIR)

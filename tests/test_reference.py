"""Each public name is in the API reference, with an example that runs."""

import doctest
from importlib import import_module
from pathlib import Path

import griffe
import pytest

import dadmm_mpi
from dadmm_mpi.algorithms.registry import RULES

ROOT = Path(__file__).parents[1]
LISTED = {line.removeprefix("::: ") for line in (ROOT / "docs/reference.md").read_text().splitlines()}


@pytest.fixture(scope="module")
def package():
    return griffe.load("dadmm_mpi", search_paths=[ROOT])


@pytest.mark.parametrize("name", dadmm_mpi.__all__)
def test_a_public_name_has_an_example_that_runs(name, package, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    documented = package[name].final_target
    names = dict(vars(import_module(documented.module.path)))
    example = doctest.DocTestParser().get_doctest(documented.docstring.value, names, name, None, None)
    failed, tried = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS).run(example)
    assert tried and not failed and f"dadmm_mpi.{name}" in LISTED


def test_every_rule_is_listed():
    assert {f"{rule.__module__}.{rule.__name__}" for rule in RULES.values()} <= LISTED

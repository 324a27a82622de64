"""What holds for every kind, tried on its example config."""

import json
import subprocess
import sys

import numpy as np
import pytest
from catalog_tools import CONFIGS

import dadmm_mpi
from dadmm_mpi.catalog import KINDS, problem_class
from dadmm_mpi.centralized.solve import solve_centrally
from dadmm_mpi.errors import SettingError
from dadmm_mpi.experiment.config.plan import Plan
from dadmm_mpi.experiment.config.source import Config


def example(kind):
    config = Config.read(CONFIGS / f"{kind}.yaml")
    return config, Plan.from_config(config)


@pytest.mark.parametrize("kind", KINDS)
def test_example_reaches_the_centralized_optimum(kind, tmp_path, monkeypatch):
    config, planned = example(kind)
    monkeypatch.chdir(CONFIGS)
    result = dadmm_mpi.solve(**config.data, out=tmp_path / "run")
    best = solve_centrally(planned.local_problems(), planned.graph)
    assert result.status == "converged"
    assert result.objective == pytest.approx(best.objective, rel=100 * planned.settings.stop.tolerance)
    assert len((tmp_path / "run" / "solution.csv").read_text(encoding="utf-8").splitlines()) > 1
    if kind not in ("qp", "python"):
        picture = np.load(tmp_path / "run" / "picture.npz", allow_pickle=False)
        assert all(f"`{name}`" in planned.problem.picture.__doc__ and picture[name].size for name in picture)


@pytest.mark.parametrize("kind", KINDS)
def test_settings_survive_being_stored(kind):
    settings = example(kind)[1].problem.settings
    stored = json.loads(json.dumps(settings.model_dump(mode="json")))
    assert type(settings).model_validate(stored, context={"folder": "/elsewhere"}) == settings


def test_building_the_examples_loads_no_heavy_library():
    script = f"""
import sys
from pathlib import Path
from dadmm_mpi.experiment.config.source import Config
from dadmm_mpi.experiment.config.plan import Plan
for kind in {sorted(KINDS.keys() - {"python"})}:
    Plan.from_config(Config.read(Path(sys.argv[1], kind + ".yaml"))).local_problems()
print(sorted(sys.modules.keys() & {{"scipy", "networkx", "cvxpy", "matplotlib", "rich"}}))
"""
    done = subprocess.run([sys.executable, "-c", script, CONFIGS], capture_output=True, text=True, check=True)
    assert done.stdout.strip() == "[]"


def test_an_unknown_kind_gets_the_nearest():
    with pytest.raises(SettingError, match="did you mean 'ev-charging'"):
        problem_class("ev_charging")

"""Stored runs go on with all that their checkpoints hold. Since format 2, each ran for 33 iterations."""

import shutil
from pathlib import Path

import numpy as np
import pytest

from dadmm_mpi import Result
from dadmm_mpi.cli.main import main
from dadmm_mpi.runtime.checkpoint.archive import read_archive
from dadmm_mpi.runtime.checkpoint.upgrade.keys import upgraded

STORED = Path(__file__).parents[1] / "stored"
RUNS = sorted(str(path.relative_to(STORED)) for path in STORED.glob("checkpoint-*/*"))
UNUSED = {("notes", "largest cost"), ("first_format",)}  # no proof reads the one; the loader reads the other
OF_LONE_AGENTS = ("members", "solvers"), ("members", "local_methods")


def keys_in(content, place=()):
    if isinstance(content, dict):
        return {found for key, value in content.items() for found in keys_in(value, (*place, key))}
    is_records = isinstance(content, list) and content and isinstance(content[0], dict)
    return keys_in(content[0], place) if is_records else {place}


@pytest.mark.parametrize("run", RUNS)
def test_it_ends_as_an_unbroken_run_and_no_key_is_lost(run, tmp_path):
    folder, limit = shutil.copytree(STORED / run, tmp_path / "run"), "--set=stop.max_iterations=3000"
    before, stored = Result.load(folder), upgraded(read_archive(next(folder.glob("checkpoints/*"))))
    assert main(["resume", str(folder), "--ranks=1", limit]) == 0
    assert main(["run", str(folder / "config.yaml"), "--ranks=1", limit, f"--out={tmp_path / 'whole'}"]) == 0
    after, whole = Result.load(folder), Result.load(tmp_path / "whole")
    assert after.history[1]["seconds"] == before.history[1]["seconds"]  # not run again
    assert after.summary["acceleration"] == before.summary["acceleration"]
    assert after.objective == pytest.approx(whole.objective, rel=1e-5, abs=1e-7)
    unique = sum if after.summary["problem"] == "load-control" else np.concatenate  # only the total load is
    np.testing.assert_allclose(unique(after.flat_x), unique(whole.flat_x), atol=1e-3)
    newest = max(folder.glob("checkpoints/*"), key=lambda path: read_archive(path)["iteration"])
    lost = keys_in(stored) - UNUSED - keys_in(read_archive(newest))
    is_batch = isinstance(read_archive(newest)["members"][0]["index"], list)
    assert not {key for key in lost if not (is_batch and key[:2] in OF_LONE_AGENTS)}


@pytest.mark.parametrize("run", [run for run in RUNS if "events" not in run])
@pytest.mark.parametrize("change", [[], ["--set=algorithm.penalty=1.5"]], ids=["same rule", "another"])
def test_its_final_state_is_a_warm_start(run, change, tmp_path):
    def first_x(name, *words):
        config, out = STORED / run / "config.yaml", tmp_path / name
        main(
            ["run", str(config), "--ranks=1", "--set=stop.max_iterations=1", f"--out={out}", *change, *words]
        )
        return np.concatenate(Result.load(out).flat_x)

    stored = np.concatenate(Result.load(STORED / run).flat_x)
    warm, cold = first_x("warm", f"--set=warm_start={STORED / run}"), first_x("cold")
    assert np.abs(warm - stored).max() < 0.3 * np.abs(cold - stored).max()


def test_a_checkpoint_that_one_rank_never_wrote_gives_way_to_the_one_before(tmp_path):
    folder = shutil.copytree(STORED / "format-1" / "consensus", tmp_path / "run")
    (folder / "checkpoints" / "iteration10-component0-rank1of2.bin").unlink()
    before = Result.load(folder)
    assert main(["resume", str(folder), "--ranks=1", "--set=stop.max_iterations=2000"]) == 0
    assert Result.load(folder).history[1]["seconds"] != before.history[1]["seconds"]  # run again

import csv
import fcntl
import json
import os
import resource
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
from app_support import (
    DADMM,
    DISPATCH,
    DISPATCH_COST,
    DISPATCH_PRICE,
    SLOW_CONSENSUS,
    run_process,
    snapshot,
    solution_bits,
    summary_of,
    the_error,
    write,
)

from dadmm_mpi import InputError, Result, RunError, solve
from dadmm_mpi.experiment.results.files import write_json, write_table
from dadmm_mpi.experiment.results.history_io import read_history
from dadmm_mpi.readers.documents.read import read_document


@pytest.fixture
def run(dadmm):
    write("dispatch.yaml", DISPATCH)
    return lambda *words: dadmm("run", "dispatch.yaml", "--ranks", 1, *words)


def test_the_folder_holds_the_published_answer(run):
    done = run("--out", "out", "--set", "history.iterates=true")
    assert (done.returncode, done.stderr) == (0, "")
    assert "converged" in done.stdout and "8194.3" in done.stdout
    summary = summary_of("out")
    assert summary["objective"] == pytest.approx(DISPATCH_COST, rel=1e-5)
    assert (summary["format_version"], summary["agents"], summary["ranks"]) == (1, 3, 1)
    assert max(summary["primal_residual"], summary["dual_residual"]) <= 1e-6
    assert summary["bytes"] >= 8 * summary["messages"] > 0
    assert summary["seconds"]["total"] >= summary["seconds"]["iterate"] > 0
    assert summary["versions"]["numpy"] == np.__version__

    result = Result.load("out")
    assert result.price == pytest.approx([DISPATCH_PRICE], rel=1e-4)
    assert np.sum(result.x) == pytest.approx(850, rel=1e-5)
    assert result.history[-1]["iteration"] == result.iterations
    assert len(result.history["penalty"]) == len(result.iterates[0])
    assert np.load("out/graph.npz")["edges"].tolist() == [[0, 1], [0, 2], [1, 2]]
    assert len(list(csv.DictReader(Path("out/solution.csv").read_text().splitlines()))) == 3
    assert not [name for name in os.listdir("out") if name.startswith(".")]


def test_config_yaml_has_the_defaults_and_repeats_the_run_from_anywhere(dadmm):
    write("study/units.csv", "pmin,pmax,c2,c1,c0\n" + "".join(f"0,90,0.1,{i},0\n" for i in range(8)))
    write("study/c.yaml", "problem: {kind: dispatch, generators: units.csv, demand: 300}\nseed: 4")
    dadmm("run", "study/c.yaml", "--ranks", 1, "--out", "first", "--set", "faults.message_loss=0.2")
    filled = read_document(Path("first/config.yaml")).data
    assert filled["graph"] == {"kind": "small-world", "agents": 8, "links": 8}
    assert (filled["algorithm"]["name"], filled["algorithm"]["penalty"]) == ("relaxed-dc-admm", "auto")
    assert dadmm("run", "first/config.yaml", "--ranks", 1, "--out", "second").returncode == 0
    assert solution_bits("second") == solution_bits("first")
    assert read_document(Path("second/config.yaml")).data == filled


@pytest.mark.parametrize(
    ("settings", "status", "exit_status"),
    [
        (["stop={tolerance: 0, max_iterations: 7}"], "completed", 0),
        (["stop.max_iterations=3"], "max_iterations", 3),
        (["stop={tolerance: 0, time_limit: 0.05, max_iterations: 1e9}"], "time_limit", 3),
        (["problem.demand=5000"], "infeasible", 3),
    ],
)
def test_exit_statuses(run, settings, status, exit_status):
    done = run("--out", "out", *(f"--set={setting}" for setting in settings))
    assert (summary_of("out")["status"], done.returncode) == (status, exit_status)
    assert status in done.stdout


def test_runs_in_the_same_second_get_a_folder_each(run, monkeypatch):
    monkeypatch.setattr("time.strftime", lambda pattern: "now")
    assert [run().returncode for _ in range(3)] == [0, 0, 0]
    assert sorted(os.listdir("runs")) == ["dispatch-now", "dispatch-now-2", "dispatch-now-3"]


def test_a_run_is_replaced_only_by_force_and_only_its_own_files_go(run):
    run("--out", "out", "--set", "history.iterates=true")
    notes, outside = write("out/my notes.txt", "mine"), write("outside.txt", "mine")
    write("out/summary.json", json.dumps(summary_of("out") | {"files": ["../outside.txt", ".", ".."]}))
    before = snapshot("out")
    assert "--force" in the_error(run("--out", "out"), 2)
    assert snapshot("out") == before
    assert run("--out", "out", "--force", "--set", "problem.demand=900").returncode == 0
    assert np.sum(Result.load("out").x) == pytest.approx(900, rel=1e-5)
    assert notes.exists() and outside.exists() and not Path("out/iterates.npz").exists()


@pytest.mark.parametrize("setting", ["algorithm.name=dadmm", "warm_start=out", "stop.tolerance=-1"])
def test_force_with_bad_input_keeps_the_old_run(run, setting):
    run("--out", "out")
    before = snapshot("out")
    the_error(run("--out", "out", "--force", "--set", setting), 2)
    assert snapshot("out") == before


TYPOS = """\
import os
from dadmm_mpi.algorithms.coupled.relaxed_dc_admm import RelaxedDcAdmm

def agent(node):
    return nmupy.zeros(1)

def crash(node):
    os._exit(9)

class Misspelt(RelaxedDcAdmm):
    def step(self, agent, state):
        return (yield from super().step(agent, staet if agent.index == 1 else state))
"""
BAD_MODEL = "--set=problem={kind: python, model: 'typos.py:agent'}", "--set=graph.agents=3"
BAD_RULE = ("--set=algorithm.name=typos.py:Misspelt",)


@pytest.fixture
def good_run(run):
    """All files of the run in out/."""
    write("typos.py", TYPOS)
    run("--out", "out")
    write("out/report.html", "<footer>dadmm-mpi")
    return snapshot("out")


@pytest.mark.parametrize("typo", [BAD_MODEL, BAD_RULE])
@pytest.mark.parametrize("ranks", [1, pytest.param(2, marks=pytest.mark.mpi)])
def test_force_with_a_typo_in_the_code_keeps_the_old_run(run, good_run, typo, ranks):
    assert "NameError" in the_error(run("--out", "out", "--force", "--ranks", ranks, *typo), 1)
    assert snapshot("out") == good_run


def test_solve_with_a_typo_keeps_the_old_run(good_run):
    with pytest.raises(RunError, match="ZeroDivisionError"):
        solve(lambda node: 1 / 0, {"agents": 2}, out="out", force=True)
    assert snapshot("out") == good_run


def test_the_old_run_outlasts_a_crash_and_the_next_typo(run, good_run):
    crash = [word.replace(":agent", ":crash") for word in BAD_MODEL]
    assert run_process("run", "dispatch.yaml", "--ranks=1", "--out=out", "--force", *crash).returncode == 9
    the_error(run("--out", "out", "--force", *BAD_MODEL), 1)
    assert snapshot("out") == good_run


def test_what_resuming_needs_is_on_the_disk_before_the_old_run_goes(run, good_run, monkeypatch):
    def sync(descriptor):
        """A synced folder keeps the names that it then has."""
        node = os.fstat(descriptor).st_ino
        contents.add(node)
        if node == os.stat("out").st_ino:
            names.update((entry.name, entry.inode()) for entry in os.scandir("out"))

    def discard(folder):
        nodes = [(name, os.stat(folder / name).st_ino) for name in ("config.yaml", "summary.json")]
        safe.append(all((name, node) in names and node in contents for name, node in nodes))

    contents, names, safe = set(), set(), []
    monkeypatch.setattr(os, "fsync", sync)
    monkeypatch.setattr("dadmm_mpi.experiment.results.replaced_run.discard", discard)
    assert run("--out", "out", "--force").returncode == 0 and safe == [True]


def test_only_a_denoised_image_of_its_own_is_replaced(run, dadmm):
    dadmm("init", "denoise")
    denoise = ["run", "denoise.yaml", "--ranks=1", "--out=out", "--force", "--set=stop.max_iterations=1"]
    mine = write("out/denoised.png", "mine")
    for _ in ("in a plain folder", "and beside a run of another kind"):
        before = snapshot("out")
        assert "denoised.png is not part of a run" in the_error(dadmm(*denoise), 2)
        assert snapshot("out") == before
        assert run("--out", "out", "--force").returncode == 0
    assert mine.read_text() == "mine"
    mine.unlink()
    assert [dadmm(*denoise).returncode for _ in range(2)] == [3, 3] and mine.exists()
    assert dadmm("resume", "out", "--ranks=1", "--set=stop.max_iterations=2").returncode == 3


@pytest.mark.parametrize(
    "name",
    [
        "config.yaml",
        "summary.json",
        "checkpoints/a.bin",
        "report.html",
        "report-figures/a.png",
        ".replaced/a",
    ],
)
def test_force_does_not_touch_a_folder_that_is_no_run(run, name):
    mine = write(f"out/{name}", "{}")
    assert "not part of a run" in the_error(run("--out", "out", "--force"), 2)
    assert snapshot("out") == {mine: b"{}"}


def test_a_folder_in_use_is_refused(run, dadmm):
    run("--out", "out")
    other_run = os.open("out", os.O_RDONLY)
    fcntl.flock(other_run, fcntl.LOCK_EX)
    assert "another run is writing" in the_error(run("--out", "out", "--force"), 2)
    assert "another run is writing" in the_error(dadmm("resume", "out", "--ranks", 1), 2)
    os.close(other_run)


@pytest.mark.parametrize("folder", ["dispatch.yaml", "dispatch.yaml/out", "x" * 300])
def test_an_impossible_folder_is_found_before_the_run(run, folder):
    assert "cannot write to the folder" in the_error(run("--out", folder), 2)


def test_a_file_size_limit_in_mid_run_gives_one_message_and_a_failed_summary():
    def limit():
        resource.setrlimit(resource.RLIMIT_FSIZE, (3_000, 3_000))

    words = ["run", write("c.yaml", SLOW_CONSENSUS), "--ranks=1", "--out=out", "--set=checkpoint.every=0"]
    words.append("--set=history.every=1")
    environment = os.environ | {"PYTHONDONTWRITEBYTECODE": "1"}  # Python would keep cut-off bytecode
    done = run_process(*words, preexec_fn=limit, env=environment)
    assert "history.csv: File too large" in the_error(done, 1)
    assert summary_of("out")["status"] == "failed"
    assert Result.load("out").iterations == read_history(Path("out/history.csv"))[-1]["iteration"] > 0


@pytest.mark.parametrize(
    ("mount", "ranks", "status", "words"),
    [
        ("ro", 1, 2, "read-only"),
        ("size=4k", 1, 2, "No space left on device"),
        ("size=96k", 1, 1, "No space left on device"),
        pytest.param("size=96k", 2, 1, "No space left on device", marks=pytest.mark.mpi),
    ],
)
def test_a_read_only_or_full_disk(mount, ranks, status, words):
    os.mkdir("disk")
    on_disk = ["unshare", "--mount", "sh", "-c", f'mount -t tmpfs -o {mount} none disk && exec "$@"', "sh"]
    if not shutil.which("unshare") or subprocess.run([*on_disk, "true"], capture_output=True).returncode:
        pytest.skip("cannot mount a small file system here")
    config = write("c.yaml", SLOW_CONSENSUS)
    options = ["--ranks", ranks, "--out=disk/out", "--set=history.every=1"]
    done = run_process("run", config, *options, program=on_disk + DADMM)
    assert words in the_error(done, status)


def test_text_stays_text_in_a_table_and_json_stays_json():
    names = ["=1+1", "+cmd", "@a", "-1", "-1+A1", " =2", 'a,"b"\nc', "\x1b[2J", "Zoë"]
    write_table(Path("t.csv"), [{"=name": name, "value": np.float64(-0.1)} for name in names])
    with open("t.csv", newline="", encoding="utf-8") as file:
        header, *rows = csv.reader(file)
    assert header == ["'=name", "value"]
    expected = ["'=1+1", "'+cmd", "'@a", "-1", "'-1+A1", "' =2", names[6], "\\x1b[2J", "Zoë"]
    assert rows == [[name, "-0.1"] for name in expected]
    write_json(Path("summary.json"), {"a": np.inf, "b": [np.float64("nan"), np.int64(2)]})
    assert summary_of(".") == {"a": None, "b": [None, 2]}


@pytest.mark.parametrize(
    ("name", "text", "words"),
    [
        ("summary.json", "{", "damaged"),
        ("summary.json", '{"format_version": 2, "versions": {"dadmm-mpi": "9.0"}}', "9.0 in a newer format"),
        ("solution.npz", "PK", "damaged"),
        ("history.csv", "iteration\nten\n", "damaged"),
    ],
)
def test_loading_a_damaged_or_newer_run(run, name, text, words):
    run("--out", "out")
    write(f"out/{name}", text)
    with pytest.raises(InputError, match=words):
        Result.load("out")

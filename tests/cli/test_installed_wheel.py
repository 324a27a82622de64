import os
import sys
import zipfile
from pathlib import Path

from app_support import run_process, summary_of

ROOT = Path(__file__).parents[2]


def test_the_wheel_brings_its_examples_and_runs_them_away_from_the_checkout():
    built = run_process(
        "--wheel", "--no-isolation", "--outdir=.", ROOT, program=[sys.executable, "-m", "build"]
    )
    assert built.returncode == 0, built.stdout + built.stderr
    with zipfile.ZipFile(next(Path().glob("*.whl"))) as wheel:
        wheel.extractall("site")
    for style in ("page.css", "figures.mplstyle"):
        assert Path("site/dadmm_mpi/experiment/report", style).exists()
    options = {"env": os.environ | {"PYTHONPATH": os.path.abspath("site")}}
    assert run_process("init", "ev-charging", **options).returncode == 0
    assert (
        Path("ev-charging.yaml").read_bytes() == Path("site/dadmm_mpi/configs/ev-charging.yaml").read_bytes()
    )
    done = run_process("run", "ev-charging.yaml", "--ranks=2", "--out=out", **options)
    assert done.returncode == 0, done.stderr
    assert summary_of("out")["status"] == "converged"

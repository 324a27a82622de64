"""Every page's code blocks run, in order, in an empty folder; and its links lead somewhere.

An `sh` block runs as shell commands, a `python` block as a script, and a `yaml` block is validated. Any block
whose first line is `# name.ext` is saved under that name. Other fences, such as `console`, do not run.
"""

import os
import re
import runpy
import signal
import subprocess
import sys
import textwrap
from contextlib import suppress
from pathlib import Path
from urllib.parse import unquote

import pytest

from dadmm_mpi.cli.launch.mpiexec import find_mpiexec
from dadmm_mpi.cli.main import main
from dadmm_mpi.experiment.config.algorithm_section import Algorithm
from dadmm_mpi.experiment.config.settings import Settings
from dadmm_mpi.experiment.config.source import Config

ROOT = Path(__file__).parents[1]
MANUAL = [f"docs/{page.name}" for page in sorted(ROOT.glob("docs/*.md"))]
PAGES = ["README.md", "CONTRIBUTING.md", "benchmarks/README.md", *MANUAL]
BLOCK = re.compile(r"(?ms)^ *```(\w*)\n(.*?)^ *```$")
FENCES = ("sh", "python", "yaml", "console", "text", "json", "csv", "math", "bibtex", "mermaid")
FILE_NAME = re.compile(r"# ([\w./-]+\.\w+)\n")
# CI itself is one of these, and the last test below runs the other's example.
SET_UP_LINE = re.compile(r"(?m)^(bash )?(\./)?launch/(quickstart|test)\.sh *(#.*)?$")


def run(*command):
    folders = [Path(sys.executable).parent, find_mpiexec().path.parent, os.environ["PATH"]]
    environment = os.environ | {"PATH": os.pathsep.join(map(str, folders)), "MPLBACKEND": "agg"}
    pipes = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
    with subprocess.Popen(command, env=environment, text=True, start_new_session=True, **pipes) as job:
        try:
            output, _ = job.communicate(timeout=300)
        finally:
            with suppress(ProcessLookupError):
                os.killpg(job.pid, signal.SIGKILL)
    assert job.returncode == 0, f"{command[-1]}\n{output}"
    return output


def validate(path, is_named):
    """A whole config, some of a config's sections, or a named file of other data."""
    config = Config.read(path)
    if "problem" in config.data:
        assert main(["check", str(path)]) == 0, path.read_text()
    elif not is_named or config.data.keys() <= Settings.model_fields.keys():
        settings = config.with_values({"problem": {}}).settings()
        Algorithm.from_section(settings.algorithm, config.folder)


@pytest.mark.parametrize("page", PAGES)
def test_the_code_runs(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for number, (language, indented) in enumerate(BLOCK.findall((ROOT / page).read_text())):
        code = textwrap.dedent(indented)
        assert language in FENCES, f"fence this block as one of {FENCES}:\n{code}"
        named = FILE_NAME.match(code)
        path = Path(named[1] if named else f"block_{number}.{'py' if language == 'python' else language}")
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(code[named.end() :] if named else code)
        if language == "sh":
            run("bash", "-euo", "pipefail", "-c", SET_UP_LINE.sub("", code) if page == "README.md" else code)
        elif language == "python":
            run(sys.executable, path)
        elif language == "yaml":
            validate(path, bool(named))


def anchors(page):
    headings = re.findall(r"(?m)^#+ (.+)$", BLOCK.sub("", page.read_text()))
    return [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]


@pytest.mark.parametrize("page", PAGES)
def test_the_links_resolve(page):
    prose = re.sub(r"`[^`\n]*`", "", BLOCK.sub("", (ROOT / page).read_text()))
    broken = []
    for link in re.findall(r"""(?:\]\(|(?:src|href)=")(?!\w+:)([^)"\s]+)""", prose):
        file, _, anchor = unquote(link).partition("#")
        target = (ROOT / page).parent / file if file else ROOT / page
        if not target.exists() or (anchor and target.suffix == ".md" and anchor not in anchors(target)):
            broken.append(link)
    assert broken == []


def test_the_example_of_the_quickstart_converges_on_one_rank_per_agent(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (config,) = re.findall(r"dadmm run (configs/\S+)", (ROOT / "launch/quickstart.sh").read_text())
    assert re.search(r"(?s) (\d+) agents, \d+ edges, \1 ranks.*converged", run("dadmm", "run", ROOT / config))


def test_the_tables_of_what_fits_are_those_of_the_code():
    writer = runpy.run_path(str(Path(__file__).parents[1] / "docs" / "write_compatibility.py"))
    assert writer["with_tables"](page := writer["PAGE"].read_text()) == page

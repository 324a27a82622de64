"""dadmm-mpi as its users run it, with a run folder, the history and checkpoints."""

from dadmm_mpi.cli.main import NO_SOLUTION, main


def run(words: list[str]) -> None:
    if (status := main(["run", *words])) not in (0, NO_SOLUTION):
        raise SystemExit(status)

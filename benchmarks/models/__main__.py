"""Prints each model's status, iterations, true gap and time, beside a centralized solve by CVXPY."""

import argparse
import json

from dadmm_mpi.environment import use_one_blas_thread
from dadmm_mpi.errors import suggest


def main() -> None:
    use_one_blas_thread()
    from benchmarks.models.race import MODELS, SEED, run_model

    parser = argparse.ArgumentParser(prog="python -m benchmarks.models", description=__doc__)
    parser.add_argument("models", nargs="*", metavar="MODEL", help=f"any of {', '.join(MODELS)}")
    parser.add_argument("--seed", type=int, nargs="+", default=[SEED], help="of the models' data")
    parser.add_argument("--size", type=json.loads, help='arguments of the model, such as {"rows": 2000}')
    parser.add_argument(
        "--config", type=json.loads, default={}, help='sections, such as {"algorithm": {"penalty": 1}}'
    )
    arguments = parser.parse_args()
    for name in set(arguments.models) - set(MODELS):
        parser.error(f"there is no model '{name}'; {suggest(name, MODELS)}")
    for seed in arguments.seed:
        print(f"seed {seed}")
        for name in arguments.models or MODELS:
            print(run_model(name, seed, arguments.size, **arguments.config), flush=True)


if __name__ == "__main__":
    main()

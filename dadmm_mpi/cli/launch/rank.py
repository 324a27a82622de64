"""One rank of a job that `supervisor.py` started: `python -m dadmm_mpi.cli.launch.rank SOCKET`."""

import sys

from dadmm_mpi.environment import importing_quickly

if __name__ == "__main__":
    with importing_quickly():
        from dadmm_mpi.cli.launch.launcher_socket import serve
    serve(sys.argv[1])

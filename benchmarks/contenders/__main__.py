"""One rank of a timed job: calls the function that the folder's task names, and leaves its result there."""

import pickle
import resource
import sys
from importlib import import_module
from pathlib import Path

from dadmm_mpi.environment import launched_rank

folder = Path(sys.argv[1])
name, arguments = pickle.loads((folder / "task").read_bytes())
module, function = name.split(".")
value = getattr(import_module(f"benchmarks.contenders.{module}"), function)(**arguments)
peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
(folder / f"rank {launched_rank()}").write_bytes(pickle.dumps((value, peak / 1e6)))

"""Started under mpiexec with a folder of tables. Prints the marked numbers that reach each rank."""

import json
import pickle
import struct
import sys
from pathlib import Path

import dadmm_mpi as dadmm
from dadmm_mpi.experiment.config.source import Config
from dadmm_mpi.experiment.current_world import current_world
from dadmm_mpi.experiment.distribute import plan_on_every_rank
from dadmm_mpi.experiment.running import run_config

world, folder = current_world(), Path(sys.argv[1])
marks, configs = json.loads((folder / "configs.json").read_text())
opened, found = [], []
sys.addaudithook(
    lambda event, about: event == "open" and str(folder) in str(about[0]) and opened.append(about[0])
)
for config in configs:
    own = Config(config, folder) if world.rank == 0 else None
    held = pickle.dumps(plan_on_every_rank(own, world))
    seen = [i for i, mark in enumerate(marks) if any(struct.pack(f"{end}d", mark) in held for end in "<>")]
    results = run_config(own, None, world), dadmm.solve(**config)
    found.append({"seen": seen, "x": [[x.tolist() for x in result.x] for result in results]})
answers = world.gather([len(opened), found])
if world.rank == 0:
    print(json.dumps(answers))

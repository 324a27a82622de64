#!/usr/bin/env bash
# With the environment that has dadmm activated:
#     sbatch --ntasks 54 launch/slurm.sbatch CONFIG RUN_FOLDER [--set KEY=VALUE]...
# Any number of tasks up to the number of agents works. Two minutes before the time limit the ranks save and
# stop. Submitted again, or requeued, the job goes on in RUN_FOLDER from its last checkpoint; --set
# may then change stop.*, checkpoint.every and history.every, and repeat any other value.
#SBATCH --job-name=dadmm
#SBATCH --cpus-per-task=1
#SBATCH --time=01:00:00
#SBATCH --signal=TERM@120
#SBATCH --open-mode=append
set -euo pipefail

config=${1:?usage: sbatch --ntasks P slurm.sbatch CONFIG RUN_FOLDER [--set KEY=VALUE]...}
folder=${2:?give a run folder that every node can reach}
shift 2

# Load the site's MPI here, for instance: module load openmpi
# srun must speak the protocol of that MPI. Set SLURM_MPI_TYPE to pmix for Open MPI; pmi2 suits MPICH.
export SLURM_MPI_TYPE=${SLURM_MPI_TYPE:-pmi2}

if [ -f "$folder/summary.json" ]; then
    echo "$folder holds a run: going on with it under its own config.yaml"
    command=(dadmm resume "$folder")
    for word in "$@"; do
        [ "$word" = --force ] || command+=("$word")
    done
    exec srun --kill-on-bad-exit "${command[@]}"
fi
exec srun --kill-on-bad-exit dadmm run "$config" --out "$folder" "$@"

#!/usr/bin/env bash
# With the environment that has dadmm activated:
#     sbatch --ntasks 54 launch/slurm.sbatch CONFIG RUN_FOLDER [--restarts N] [--set KEY=VALUE]...
# Any number of tasks up to the number of agents works. Two minutes before the time limit the ranks save and
# stop. Submitted again, or requeued, the job goes on in RUN_FOLDER from its last checkpoint; --set
# may then change stop.*, checkpoint.every and history.every, and repeat any other value.
# With --restarts, it goes on at once when a task dies, up to N times.
#SBATCH --job-name=dadmm
#SBATCH --cpus-per-task=1
#SBATCH --time=01:00:00
#SBATCH --signal=TERM@120
#SBATCH --requeue
#SBATCH --open-mode=append
set -euo pipefail

config=${1:?usage: sbatch --ntasks P slurm.sbatch CONFIG RUN_FOLDER [--restarts N] [--set KEY=VALUE]...}
folder=${2:?give a run folder that every node can reach}
shift 2

# Load the site's MPI here, for instance: module load openmpi
# srun must speak the protocol of that MPI. Set SLURM_MPI_TYPE to pmix for Open MPI; pmi2 suits MPICH.
export SLURM_MPI_TYPE=${SLURM_MPI_TYPE:-pmi2}

restarts=0 options=()
while [ $# -gt 0 ]; do
    case $1 in
        --restarts) restarts=${2:-} && [ $# -gt 1 ] && shift ;;
        --restarts=*) restarts=${1#*=} ;;
        --force) ;; # a requeued job must not replace its own run
        *) options+=("$1") ;;
    esac
    shift
done
if ! [[ $restarts =~ ^[0-9]+$ ]]; then
    echo "error: --restarts must be a whole number of at least 0, not '$restarts'" >&2
    exit 2
fi

summary() { cat "$folder/summary.json" 2> /dev/null || true; }

# A run that was cut short before its first checkpoint can only begin again, and so can one that keeps none.
must_begin_again() {
    ! compgen -G "$folder/checkpoints/*.bin" > /dev/null || return 1
    [ -f "$folder/summary.json" ] || { [ -d "$folder/.replaced" ]; return; }
    [ -f "$folder/history.csv" ] || return 0
    ((restart > 0 || ${SLURM_RESTART_COUNT:-0} > 0)) && [[ $(summary) =~ \"status\":\ \"(running|failed|interrupted) ]]
}

# The exit status alone cannot tell, as srun kills the other tasks however the first one ends.
a_task_died() {
    ((status == 1 || status > 3)) || return 1
    if [ "$(summary)" = "$before" ] && ((status > 128)); then
        ((status != 128 + 15)) # while starting; SIGTERM, before Python can answer it, is a request to stop
        return
    fi
    [[ $(summary) =~ \"status\":\ \"running|raise\ stop.stall_limit ]]
}

for ((restart = 0; ; restart++)); do
    if must_begin_again; then
        echo "$folder holds an unfinished run without a checkpoint: beginning again"
        command=(run "$config" --out "$folder" --force)
    elif [ -f "$folder/summary.json" ]; then
        echo "$folder holds a run: going on with it under its own config.yaml"
        command=(resume "$folder")
    else
        command=(run "$config" --out "$folder")
    fi
    before=$(summary) status=0
    srun --kill-on-bad-exit dadmm "${command[@]}" ${options[@]+"${options[@]}"} || status=$?
    ((restart < 10#$restarts)) && a_task_died || exit "$status"
    echo "warning: a task died (exit status $status). Restart $((restart + 1)) of $restarts" >&2
done

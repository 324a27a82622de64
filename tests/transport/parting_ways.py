"""Scripts in which the ranks do different things, for test_comm.py: `parting_ways.py SCENARIO`."""

import json
import os
import signal
import sys
import time

import numpy as np
from mpi4py import MPI

import dadmm_mpi as dadmm
from dadmm_mpi.experiment.current_world import current_world
from dadmm_mpi.program.program import Program
from dadmm_mpi.runtime.stopping.interrupts import on_stop_request
from dadmm_mpi.transport import mpi, roll_call, waiting
from dadmm_mpi.transport.mailbox import Mailbox

WORLD, SENSORS, PAIR = MPI.COMM_WORLD, {"kind": "sensing"}, {"agents": 2}
RANK = WORLD.rank


def aiming_at(target):
    return lambda node: dadmm.LocalProblem(Program(1, P=np.eye(1), q=np.array([-1.0 * target])))


def refusal(call):
    try:
        call()
    except dadmm.InputError as error:
        return str(error)


def own_problems():
    alone = dadmm.solve(aiming_at(10 * RANK), PAIR, comm=MPI.COMM_SELF)
    half = WORLD.Split(RANK // 2)
    problem = dadmm.Problem(aiming_at(RANK // 2 + 1), PAIR, comm=half)
    in_half = problem.solve()
    half.Free()
    return {
        "alone": [alone.rank, alone.x[1].item()],
        "in half": [in_half.rank, in_half.x[1].item(), problem.local_agents],
        "freed": refusal(problem.solve),
    }


def differences():
    first, second = dadmm.Problem(SENSORS), dadmm.Problem(SENSORS)
    dadmm.solve(aiming_at(10 * RANK), PAIR)
    dadmm.solve(aiming_at(20 * RANK), PAIR, comm=WORLD)
    calls = {
        "tolerance": lambda: first.solve(stop={"tolerance": [1e-6, 1e-2][RANK]}),
        "seed": lambda: dadmm.solve(SENSORS, seed=RANK),
        "rule": lambda: dadmm.solve(SENSORS, algorithm=[{}, "extra"][RANK]),
        "data": lambda: dadmm.solve({"kind": "dispatch", "generators": [{"pmax": 5 + RANK}]}),
        "problems": [first, second][RANK].solve,
        "calls": [first.solve, lambda: dadmm.solve(SENSORS)][RANK],
        "a default": lambda: first.solve(stop=[{}, {"tolerance": 1e-6}][RANK]),
        "no communicator": lambda: dadmm.solve(SENSORS, comm=RANK),
        "null": lambda: dadmm.solve(SENSORS, comm=MPI.COMM_NULL),
    }
    return {name: refusal(call) for name, call in calls.items()}


def gather_in_pieces():
    most, mpi._MOST_BYTES = mpi._MOST_BYTES, 100
    gathered = current_world().gather(list(range(200 * RANK + 1)))
    mpi._MOST_BYTES = most
    return gathered


def latest_of_far_components():
    world = current_world()
    mailbox, found = Mailbox(world, np.arange(2), None), []
    for component in 7, 30_007:
        mailbox.post_latest(1 - RANK, component, np.full(2, component + 0.5))
    for component in 30_007, 7:
        while not (latest := mailbox.take_latest(component)):
            pass
        found.append(latest[1 - RANK].tolist())
    world.settle()
    return found


def signal_to_one_rank():
    class Signalling(dadmm.Rule):
        def init(self, agent):
            return ()

        def step(self, agent, state):
            if (RANK, agent.iteration) == (1, 1):
                os.kill(os.getpid(), signal.SIGTERM)
            agent.solve(1.0, np.zeros(agent.shape))
            yield dadmm.Exchange(np.zeros(agent.shape))
            return state

    try:
        for _ in range(3):
            dadmm.solve(aiming_at(1), PAIR, algorithm=Signalling)
    except SystemExit as ending:
        return ending.code


def survey():
    parts = differences, gather_in_pieces, latest_of_far_components, signal_to_one_rank
    return {part.__name__: part() for part in parts}


def one_rank_calls():
    if RANK == 0:
        dadmm.solve(SENSORS)


def one_rank_exits_on_another_host():
    roll_call.has_exited = lambda rank: False
    problem = dadmm.Problem(SENSORS)
    if RANK == 1:
        sys.exit("sensor lost")
    problem.solve()


def one_rank_is_elsewhere():
    roll_call._LONG = 0.1
    if RANK == 0:
        dadmm.solve(SENSORS, stop={"stall_limit": 0.7})
    time.sleep(60)


def one_rank_has_bad_input():
    dadmm.solve(SENSORS, stop={"tolerance": -RANK}, comm=MPI.COMM_SELF)
    time.sleep(60)


def one_task_is_dead():
    os.environ["SLURM_STEP_NUM_TASKS"], waiting._LAST_WAIT = "2", 0.1
    world = current_world()
    if RANK == 1:
        time.sleep(60)
    with on_stop_request(lambda: None):
        os.kill(os.getpid(), signal.SIGTERM)
        world.gather(None)


if __name__ == "__main__":
    if (answer := globals()[sys.argv[1]]()) and (answers := WORLD.gather(answer)):
        print(json.dumps(answers))

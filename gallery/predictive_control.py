"""Closed-loop predictive control

Cars follow a leader that brakes hard and then speeds up. Each plans three seconds ahead, and agrees with the
car behind it on where it will be. `dadmm.Problem` compiles each car once, and each step starts from the last.
"""

import cvxpy as cp
import matplotlib.pyplot as plt
import networkx
import numpy as np

import dadmm_mpi as dadmm

CARS, STEPS = 5, 40
HORIZON, DT, GAP = 10, 0.3, 10.0
A, B = np.array([[1, DT], [0, 1]]), np.array([[DT**2 / 2], [DT]])  # a state is (position, speed)
measured, wanted_speed = [cp.Parameter(2) for _ in range(CARS)], cp.Parameter()


def plan(i: int, state: cp.Variable, push: cp.Variable, ahead: cp.Expression) -> tuple[cp.Expression, list]:
    cost = cp.sum_squares(push)
    rules = [state[:, 0] == measured[i], state[:, 1:] == A @ state[:, :-1] + B @ push, cp.abs(push) <= 3]
    if i == 0:
        return cost + 5 * cp.sum_squares(state[1] - wanted_speed), rules
    return cost + 2 * cp.sum_squares(ahead - state[0] - GAP), [*rules, ahead - state[0] >= GAP - 1]


def car(node: dadmm.Node) -> dadmm.LocalProblem:
    i = node.index
    state, push, ahead = cp.Variable((2, HORIZON + 1)), cp.Variable((1, HORIZON)), cp.Variable(HORIZON + 1)
    shared = {j: ahead if j < i else state[0] for j in node.neighbors}
    return dadmm.from_cvxpy({"push": push}, *plan(i, state, push, ahead), shared=shared)


problem = dadmm.Problem(car, networkx.path_graph(CARS))

# The same plans as one CVXPY problem, for the check.
states = [cp.Variable((2, HORIZON + 1)) for _ in range(CARS)]
pushes = [cp.Variable((1, HORIZON)) for _ in range(CARS)]
plans = [plan(i, states[i], pushes[i], states[i - 1][0]) for i in range(CARS)]
whole = cp.Problem(cp.Minimize(sum(cost for cost, _ in plans)), [r for _, rules in plans for r in rules])

track, iterations, errors = [np.array([[-GAP * i, 20] for i in range(CARS)])], [], []
for step in range(STEPS):
    wanted_speed.value = 10 if step < STEPS / 2 else 16
    for i in range(CARS):
        measured[i].value = track[-1][i]
    result = problem.solve()
    applied = np.array([x["push"][:, 0] for x in result.x])
    track.append(track[-1] @ A.T + applied @ B.T)
    iterations.append(result.iterations)

    whole.solve(cp.CLARABEL)
    errors.append(np.abs(applied - [push.value[:, 0] for push in pushes]).max())
    assert result.status == "converged" and errors[-1] < 1e-2

if result.rank == 0:
    print(f"{STEPS} steps, with a median of {np.median(iterations):.0f} iterations")
    print(f"The accelerations are within {max(errors):.0e} m/s² of CVXPY's")

    seconds, (position, speed) = DT * np.arange(STEPS + 1), np.transpose(track, (2, 0, 1))
    figure, (left, right) = plt.subplots(1, 2, figsize=(8, 3.4), layout="constrained")
    left.plot(seconds, speed, label=["leader", *(f"car {i}" for i in range(1, CARS))])
    left.set(xlabel="seconds", ylabel="speed (m/s)")
    left.legend()
    for i in range(1, CARS):
        right.plot(seconds, position[:, i - 1] - position[:, i], f"C{i}")
    right.axhline(GAP - 1, color="black", linestyle=":", label="least gap allowed")
    right.set(xlabel="seconds", ylabel="gap to the car ahead (m)")
    right.legend()
    figure.savefig("predictive_control.png")

"""A cost that CVXPY cannot state

Laboratories fit one probit curve of dose and response, though each has tested a narrow range of doses. The
likelihood is convex but has no exact CVXPY atom, so `smooth=` takes it as a function with its gradient.
"""

from functools import partial

import cvxpy as cp
import matplotlib.pyplot as plt
import networkx
import numpy as np
from scipy.optimize import minimize
from scipy.special import log_ndtr, ndtr

import dadmm_mpi as dadmm

LABS = 6
rng = np.random.default_rng(0)
doses = np.sort(rng.uniform(0, 10, LABS * 60)).reshape(LABS, -1)
responded = rng.random(doses.shape) < ndtr(0.6 * doses - 3)


def probit_loss(dose: np.ndarray, response: np.ndarray, line: np.ndarray) -> tuple[float, np.ndarray]:
    rows = np.where(response, 1, -1)[:, None] * np.c_[np.ones_like(dose), dose]
    margin = rows @ line
    hazard = np.exp(-(margin**2) / 2 - log_ndtr(margin)) / np.sqrt(2 * np.pi)
    return -log_ndtr(margin).sum(), -rows.T @ hazard


def lab(node: dadmm.Node) -> dadmm.LocalProblem:
    line = cp.Variable(2)  # intercept and slope
    loss = partial(probit_loss, doses[node.index], responded[node.index])
    return dadmm.from_cvxpy(line, constraints=[line[1] >= 0], smooth=loss)


result = dadmm.solve(lab, networkx.cycle_graph(LABS))

if result.rank == 0:
    best = minimize(partial(probit_loss, doses.ravel(), responded.ravel()), np.zeros(2), jac=True).x
    print(f"{result.status} in {result.iterations} iterations")
    print(f"Intercept and slope {result.x[0].round(4)}, and {best.round(4)} by SciPy on the pooled data")
    assert result.status == "converged" and np.allclose(result.x, best, rtol=1e-4)

    figure, axes = plt.subplots(figsize=(8, 3.4), layout="constrained")
    for i in range(LABS):
        axes.plot(doses[i], responded[i], "|", color=f"C{i}")
        axes.plot(doses[i].mean(), responded[i].mean(), "o", color=f"C{i}", label=f"lab {i}")
    grid, (intercept, slope) = np.linspace(0, 10, 200), result.x[0]
    axes.plot(grid, ndtr(intercept + slope * grid), color="black", label="common fit")
    axes.set(xlabel="dose", ylabel="share that responds")
    figure.legend(loc="outside right center")
    figure.savefig("smooth_cost.png")

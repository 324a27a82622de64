"""Compressed messages

Agents train a logistic classifier of scikit-learn's handwritten digits, odd against even, over a thin link.
With `algorithm.compress` they send a few bits per number, and still reach the exact optimum.
"""

import cvxpy as cp
import matplotlib.pyplot as plt
import networkx
import numpy as np
from sklearn.datasets import load_digits
from sklearn.linear_model import LogisticRegression

import dadmm_mpi as dadmm

AGENTS, IMAGES = 6, 1200
C = 0.1
digits = load_digits()
X, y = digits.data[:IMAGES] / 16, np.where(digits.target[:IMAGES] % 2, 1, -1)


def learner(node: dadmm.Node) -> dadmm.LocalProblem:
    weights, rows = cp.Variable(64), slice(node.index, None, AGENTS)
    loss = cp.sum(cp.logistic(-cp.multiply(y[rows], X[rows] @ weights)))
    return dadmm.from_cvxpy(weights, C * loss + cp.sum_squares(weights) / (2 * AGENTS))


choices = {"64 bits": {}, "8 bits": {"compress": {"bits": 8}}, "3 bits": {"compress": {"bits": 3}}}
graph, history = networkx.cycle_graph(AGENTS), {"iterates": True, "every": 2}
results = {name: dadmm.solve(learner, graph, algorithm=how, history=history) for name, how in choices.items()}

if all(result.rank == 0 for result in results.values()):
    best = LogisticRegression(C=C, fit_intercept=False, solver="newton-cg", tol=1e-10).fit(X, y).coef_[0]
    figure, (left, right) = plt.subplots(1, 2, figsize=(8, 3.4), layout="constrained", sharey=True)
    for name, result in results.items():
        error = np.linalg.norm(result.iterates - best, axis=2).max(axis=0) / np.linalg.norm(best)
        kilobytes = result.history["bytes"] / 1000
        print(f"{name}: {result.iterations} iterations, {kilobytes[-1]:.0f} kB, error {error[-1]:.0e}")
        assert result.status == "converged" and error[-1] < 1e-4
        left.semilogy(result.history["iteration"], error, label=name)
        right.semilogy(kilobytes, error)
    left.set(xlabel="iteration", ylabel="relative distance to scikit-learn's fit")
    right.set(xlabel="kilobytes sent")
    left.legend()
    figure.savefig("compressed_messages.png")

"""Federated regression

Clinics fit one lasso to scikit-learn's diabetes data, and no patient's row leaves its clinic. Each has one
age group, so their own fits differ widely. Together they get the fit of the pooled data.
"""

import cvxpy as cp
import matplotlib.pyplot as plt
import networkx
import numpy as np
from sklearn.datasets import load_diabetes
from sklearn.linear_model import Lasso

import dadmm_mpi as dadmm

CLINICS = 8
ALPHA = 0.2
data = load_diabetes()
X, y = data.data, data.target
patients = np.array_split(np.argsort(X[:, 0], kind="stable"), CLINICS)


def clinic(node: dadmm.Node) -> dadmm.LocalProblem:
    rows = patients[node.index]
    weights, intercept = cp.Variable(X.shape[1]), cp.Variable()
    loss = cp.sum_squares(X[rows] @ weights + intercept - y[rows]) / (2 * len(y))
    variables = {"weights": weights, "intercept": intercept}  # with no other tie, the agents agree on these
    return dadmm.from_cvxpy(variables, loss + ALPHA / CLINICS * cp.norm1(weights))


result = dadmm.solve(clinic, networkx.cycle_graph(CLINICS))

if result.rank == 0:
    pooled = Lasso(ALPHA, tol=1e-12).fit(X, y).coef_
    error = max(np.linalg.norm(x["weights"] - pooled) for x in result.x) / np.linalg.norm(pooled)
    print(f"{result.status} in {result.iterations} iterations")
    print(f"Every clinic's weights are within a relative {error:.0e} of scikit-learn's")
    assert result.status == "converged" and error < 1e-4

    figure, axes = plt.subplots(figsize=(8, 3.4), layout="constrained")
    alone = np.ravel([Lasso(ALPHA).fit(X[rows], y[rows]).coef_ for rows in patients])
    axes.plot(data.feature_names * CLINICS, alone, ".", color="darkgrey", label="each clinic alone")
    axes.plot(data.feature_names, result.x[0]["weights"], "o", markersize=10, label="federated")
    axes.plot(data.feature_names, pooled, "+", color="black", markersize=16, label="pooled, by scikit-learn")
    axes.set(xlabel="feature", ylabel="weight")
    figure.legend(loc="outside upper center", ncols=3)
    figure.savefig("federated_regression.png")

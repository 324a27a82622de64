"""Splitting a CVXPY problem

A picture with noise and missing pixels is restored by total variation. The model is written for a
centralized solver, with one matrix variable. `dadmm.split` deals its entries out, and finds the ties.
"""

import cvxpy as cp
import matplotlib.pyplot as plt
import numpy as np

import dadmm_mpi as dadmm

SIDE, AGENTS = 32, 4
rng, (v, u) = np.random.default_rng(0), np.mgrid[0 : 1 : SIDE * 1j, 0 : 1 : SIDE * 1j]
disc, square = np.hypot(u - 0.62, v - 0.6) < 0.28, np.maximum(abs(u - 0.35), abs(v - 0.35)) < 0.25
truth = np.maximum(disc, 0.55 * square)
noisy, is_seen = truth + rng.normal(0, 0.1, truth.shape), rng.random(truth.shape) < 0.7

image = cp.Variable((SIDE, SIDE), name="image")
misfit = cp.sum_squares(cp.multiply(is_seen, image - noisy))
variation = sum(cp.sum(cp.abs(cp.diff(image, axis=axis))) for axis in (0, 1))
whole = cp.Problem(cp.Minimize(misfit + 0.15 * variation), [image >= 0, image <= 1])

problem = dadmm.split(whole, agents=AGENTS)
result = problem.solve()
restored = image.value

if result.rank == 0:
    best = whole.solve(cp.CLARABEL)
    print(problem.describe())
    print(f"\n{result.status} in {result.iterations} iterations")
    print(f"Cost {result.objective:.4f}, and {best:.4f} by CVXPY")
    assert result.status == "converged" and np.isclose(result.objective, best, rtol=1e-5)

    figure, panels = plt.subplots(1, 3, figsize=(8, 3.4), layout="constrained")
    pictures = {"given": np.where(is_seen, noisy, np.nan), f"{AGENTS} agents": restored, "CVXPY": image.value}
    for panel, (title, picture) in zip(panels, pictures.items(), strict=True):
        panel.imshow(picture, vmin=0, vmax=1)
        panel.set(title=title, xticks=[], yticks=[])
    figure.savefig("split_problem.png")

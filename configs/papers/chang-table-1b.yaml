# DC-ADMM against PDC-ADMM on a larger constrained LASSO: Table I(b) of Chang.
# "A Proximal Dual Consensus ADMM Method for Multi-Agent Constrained Optimization".
# The penalties and inner solvers are the paper's. Its ε bounds a step, and ours a relative residual.
# Quick: dadmm sweep chang-table-1b.yaml --set problem.dimension=20 --set problem.samples=10 --set problem.constraints=10 --set graph.agents=5 --set stop.max_iterations=20
problem: {kind: constrained-lasso, dimension: 1000, samples: 100, constraints: 500, l1: 100}
graph: {kind: geometric, agents: 50}
stop: {tolerance: 1e-5, max_iterations: 400}
history: {every: 10}
sweep:
  variants:
    dc-admm, c = 0.005, tight:
      algorithm: {name: dc-admm, penalty: 0.005, inner: {solver: admm, tolerance: 1e-2}}
    dc-admm, c = 0.005, loose:
      algorithm: {name: dc-admm, penalty: 0.005, inner: {solver: admm, tolerance: 1e-1}}
    pdc-admm, c = 0.001, tight:
      algorithm: {name: pdc-admm, penalty: 0.001, inner: {solver: bsum, tolerance: 1e-2}}
    pdc-admm, c = 0.005, loose:
      algorithm: {name: pdc-admm, penalty: 0.005, inner: {solver: bsum, tolerance: 1e-1}}
    dc-admm, defaults: {algorithm.name: dc-admm}
    pdc-admm, defaults: {algorithm.name: pdc-admm}
  seeds: 1  # the paper takes 10

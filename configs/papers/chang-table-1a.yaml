# DC-ADMM against PDC-ADMM on a constrained LASSO: Table I(a) and Figure 1 of Chang.
# "A Proximal Dual Consensus ADMM Method for Multi-Agent Constrained Optimization".
# The penalties and inner solvers are the paper's. Its ε bounds a step, and ours a relative residual.
# Quick: dadmm sweep chang-table-1a.yaml --set problem.dimension=20 --set problem.samples=10 --set problem.constraints=10 --set graph.agents=5 --set stop.max_iterations=20
problem: {kind: constrained-lasso, dimension: 500, samples: 100, constraints: 250, l1: 10}
graph: {kind: geometric, agents: 50}
stop: {tolerance: 1e-5, max_iterations: 1000}
history: {every: 10}
sweep:
  variants:
    dc-admm, c = 0.01, tight:
      algorithm: {name: dc-admm, penalty: 0.01, inner: {solver: admm, tolerance: 1e-2}}
    dc-admm, c = 0.01, loose:
      algorithm: {name: dc-admm, penalty: 0.01, inner: {solver: admm, tolerance: 1e-1}}
    pdc-admm, c = 0.01, tight:
      algorithm: {name: pdc-admm, penalty: 0.01, inner: {solver: bsum, tolerance: 1e-2}}
    pdc-admm, c = 0.05, loose:
      algorithm: {name: pdc-admm, penalty: 0.05, inner: {solver: bsum, tolerance: 1e-1}}
    dc-admm, defaults: {algorithm.name: dc-admm}
    pdc-admm, defaults: {algorithm.name: pdc-admm}
  seeds: 1  # the paper takes 10

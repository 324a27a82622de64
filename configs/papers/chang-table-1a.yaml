# DC-ADMM against PDC-ADMM on a constrained LASSO: Table I(a) and Figure 1 of Chang.
# "A Proximal Dual Consensus ADMM Method for Multi-Agent Constrained Optimization". Takes hours.
# Quick: dadmm sweep chang-table-1a.yaml --set problem.dimension=20 --set problem.samples=10 --set problem.constraints=10 --set graph.agents=5 --set stop.max_iterations=20 --set sweep.seeds=1
problem: {kind: constrained-lasso, dimension: 500, samples: 100, constraints: 250, l1: 10}
graph: {kind: geometric, agents: 50}
stop: {tolerance: 1e-5, max_iterations: 1500}
history: {every: 1}
sweep:
  variants:
    dc-admm, c = 0.01, ε = 1e-6:
      algorithm: {name: dc-admm, penalty: 0.01, inner: {solver: admm, tolerance: 1e-6}}
    dc-admm, c = 0.01, ε = 1e-5:
      algorithm: {name: dc-admm, penalty: 0.01, inner: {solver: admm, tolerance: 1e-5}}
    pdc-admm, c = 0.01, ε = 1e-6:
      algorithm: {name: pdc-admm, penalty: 0.01, inner: {solver: bsum, tolerance: 1e-6}}
    pdc-admm, c = 0.05, ε = 1e-5:
      algorithm: {name: pdc-admm, penalty: 0.05, inner: {solver: bsum, tolerance: 1e-5}}
  seeds: 10

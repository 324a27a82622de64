# Table I(a) of Chang with our quicker local solvers in place of his.
# "A Proximal Dual Consensus ADMM Method for Multi-Agent Constrained Optimization".
# The paper leaves these open. The data are standard normal, with A divided by √L, which we chose after trying
# others because it suits the paper's c (see chang-data). The graph is geometric, and one more agent holds the
# residual x₀. Acc counts without its sign, as an infeasible point can undercut the optimum. At this size a
# centralized solve takes over 12 minutes.
# As in docs/papers.md: dadmm sweep chang-exact-1a.yaml --set problem.dimension=100 --set problem.samples=20 --set problem.constraints=50
# Quick: dadmm sweep chang-exact-1a.yaml --set problem.dimension=20 --set problem.samples=10 --set problem.constraints=10 --set graph.agents=3 --set sweep.seeds=1 --set stop.max_iterations=3 --set stop.tolerance=0.9
problem:
  kind: constrained-lasso
  dimension: 500
  samples: 100
  constraints: 250
  l1: 10
  normalize: true
  residual_agent: true
graph: {kind: geometric, radius: 0.4, agents: 51}  # the 50, and one for x₀
stop: {tolerance: 0, max_iterations: 80}
history: {every: 2, iterates: true}
sweep:
  variants:
    dc-admm, c = 0.01: {algorithm: {name: dc-admm, penalty: 0.01}}
    pdc-admm, c = 0.01: {algorithm: {name: pdc-admm, penalty: 0.01}}
    pdc-admm, c = 0.05: {algorithm: {name: pdc-admm, penalty: 0.05}, stop.max_iterations: 240}
    default: {}
  seeds: 10
  measure: acc_and_feas
  figures:
    acc-and-feas: {panels: {acc: [iteration, rounds], feas: [iteration]}, log: true}

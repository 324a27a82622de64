# Table I(b) of Chang with our quicker local solvers in place of his.
# "A Proximal Dual Consensus ADMM Method for Multi-Agent Constrained Optimization".
# The paper leaves these open. The data are standard normal, with A divided by √L, which we chose after trying
# others because it suits the paper's c (see chang-data). The graph is geometric, and one more agent holds the
# residual x₀. Acc counts without its sign, as an infeasible point can undercut the optimum.
# As in docs/papers.md: dadmm sweep chang-exact-1b.yaml --set problem.dimension=200 --set problem.samples=20 --set problem.constraints=100 --set sweep.seeds=1
# Quick: dadmm sweep chang-exact-1b.yaml --set problem.dimension=20 --set problem.samples=10 --set problem.constraints=10 --set graph.agents=3 --set sweep.seeds=1 --set stop.max_iterations=3 --set stop.tolerance=0.9
problem:
  kind: constrained-lasso
  dimension: 1000
  samples: 100
  constraints: 500
  l1: 100
  normalize: true
  residual_agent: true
graph: {kind: geometric, radius: 0.4, agents: 51}  # the 50, and one for x₀
stop: {tolerance: 0, max_iterations: 80}
history: {every: 2, iterates: true}
sweep:
  variants:
    dc-admm, c = 0.005: {algorithm: {name: dc-admm, penalty: 0.005}}
    pdc-admm, c = 0.001: {algorithm: {name: pdc-admm, penalty: 0.001}}
    pdc-admm, c = 0.005: {algorithm: {name: pdc-admm, penalty: 0.005}, stop.max_iterations: 240}
    default: {}
  seeds: 10
  measure: acc_and_feas
  figures:
    acc-and-feas: {panels: {acc: [iteration, rounds], feas: [iteration]}, log: true}

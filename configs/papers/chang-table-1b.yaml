# DC-ADMM against PDC-ADMM on a larger constrained LASSO: Table I(b) of Chang.
# "A Proximal Dual Consensus ADMM Method for Multi-Agent Constrained Optimization".
# The paper leaves these open. The data are standard normal, with A divided by √L, which we chose after trying
# others because it suits the paper's c (see chang-data). The graph is geometric, and one more agent holds the
# residual x₀. Acc counts without its sign, as an infeasible point can undercut the optimum. DC-ADMM's inner
# ADMM splits off both the cost and the polyhedron, and ε₁ bounds the sum of its residuals, each over its
# number of entries. Inner solvers start at their last point.
# Quick: dadmm sweep chang-table-1b.yaml --set problem.dimension=20 --set problem.samples=10 --set problem.constraints=10 --set graph.agents=3 --set sweep.seeds=1 --set stop.max_iterations=3 --set stop.tolerance=0.9
problem:
  kind: constrained-lasso
  dimension: 1000
  samples: 100
  constraints: 500
  l1: 100
  normalize: true
  residual_agent: true
graph: {kind: geometric, radius: 0.4, agents: 51}  # the 50, and one for x₀
stop: {tolerance: 0, max_iterations: 100}
history: {every: 2, iterates: true}
sweep:
  variants:
    dc-admm, c = 0.005, ε₁ = 1e-6:
      algorithm: {name: dc-admm, penalty: 0.005, inner: {solver: admm, penalty: 50, stop: published, tolerance: 1e-6}}
    dc-admm, c = 0.005, ε₁ = 1e-5:
      algorithm: {name: dc-admm, penalty: 0.005, inner: {solver: admm, penalty: 50, stop: published, tolerance: 1e-5}}
    pdc-admm, c = 0.001, ε₂ = 1e-6:
      algorithm: {name: pdc-admm, penalty: 0.001, inner: {solver: bsum, curvature: 0.4, stop: published, tolerance: 1e-6}}
      stop.max_iterations: 400
    pdc-admm, c = 0.005, ε₂ = 1e-5:
      algorithm: {name: pdc-admm, penalty: 0.005, inner: {solver: bsum, curvature: 0.4, stop: published, tolerance: 1e-5}}
      stop.max_iterations: 1000
    default: {}
  seeds: 10
  measure: acc_and_feas
  figures:
    acc-and-feas: {panels: {acc: [iteration, rounds, cpu_seconds], feas: [iteration]}, log: true}

# Randomized PDC-ADMM when agents sleep and links fail: Figure 2 of Chang.
# "A Proximal Dual Consensus ADMM Method for Multi-Agent Constrained Optimization".
# The paper leaves these open. The data are standard normal, with A divided by √L, which we chose after trying
# others because it suits the paper's c (see chang-data). The graph is geometric, and one more agent holds the
# residual x₀. Acc counts without its sign, as an infeasible point can undercut the optimum.
# As in docs/papers.md: dadmm sweep chang-dropout.yaml --set problem.dimension=100 --set problem.samples=20 --set problem.constraints=50 --set graph.agents=11 --set graph.radius=0.6 --set sweep.seeds=1
# Quick: dadmm sweep chang-dropout.yaml --set problem.dimension=20 --set problem.samples=10 --set problem.constraints=10 --set graph.agents=3 --set sweep.seeds=1 --set stop.max_iterations=3 --set stop.tolerance=0.9
problem:
  kind: constrained-lasso
  dimension: 500
  samples: 100
  constraints: 250
  l1: 10
  normalize: true
  residual_agent: true
graph: {kind: geometric, radius: 0.4, agents: 51}  # the 50, and one for x₀
algorithm:
  name: randomized-pdc-admm
  penalty: 0.05
  inner: {solver: bsum, curvature: 0.4, stop: published, tolerance: 1e-5}
stop: {tolerance: 0, max_iterations: 1500}
history: {every: 2, iterates: true}
sweep:
  variants:
    α = 1, pₑ = 0: {}
    α = 0.7, pₑ = 0: {faults: {agent_activity: 0.7}}
    α = 1, pₑ = 0.5: {faults: {link_failure: 0.5}}
    α = 0.7, pₑ = 0.5: {faults: {agent_activity: 0.7, link_failure: 0.5}}
    default, α = 1, pₑ = 0: {algorithm: {}, stop.max_iterations: 200}
    default, α = 0.7, pₑ = 0.5: {algorithm: {}, stop.max_iterations: 600, faults: {agent_activity: 0.7, link_failure: 0.5}}
  seeds: 1
  measure: acc_and_feas
  figures:
    figure-2: {panels: {acc: [iteration, rounds], feas: [iteration]}, log: true}

# How the choice of data, which Chang leaves open, decides DC-ADMM's speed at his penalty.
# "A Proximal Dual Consensus ADMM Method for Multi-Agent Constrained Optimization": Table I(a) at a fifth of its size.
# Quick: dadmm sweep chang-data.yaml --set problem.dimension=20 --set problem.constraints=10 --set graph.agents=3 --set stop.max_iterations=3
problem: {kind: constrained-lasso, dimension: 100, samples: 20, constraints: 50, l1: 10, residual_agent: true}
graph: {kind: geometric, radius: 0.4, agents: 51}
algorithm: {name: dc-admm, penalty: 0.01}
stop: {tolerance: 0, max_iterations: 200}
history: {every: 2, iterates: true}
sweep:
  grid:
    problem.normalize: [true, false]
    problem.bounds: [normal, uniform]
  measure: acc_and_feas

# Randomized PDC-ADMM when agents sleep and links fail: Figure 2 of Chang.
# "A Proximal Dual Consensus ADMM Method for Multi-Agent Constrained Optimization".
# Quick: dadmm sweep chang-dropout.yaml --set problem.dimension=20 --set problem.samples=10 --set problem.constraints=10 --set graph.agents=5 --set stop.max_iterations=20
problem: {kind: constrained-lasso, dimension: 500, samples: 100, constraints: 250, l1: 10}
graph: {kind: geometric, agents: 50}
algorithm: {name: randomized-pdc-admm, penalty: 0.05}  # with the default inner solver
stop: {tolerance: 1e-5, max_iterations: 1000}
history: {every: 10}
sweep:
  grid:
    faults.agent_activity: [1, 0.7]
    faults.link_failure: [0, 0.5]

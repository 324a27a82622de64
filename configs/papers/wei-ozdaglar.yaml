# The O(1/k) decay of asynchronous ADMM's running averages, which Wei and Ozdaglar prove.
# "On the O(1/k) Convergence of Asynchronous Distributed ADMM". It has no experiment, so the problem is ours.
# Quick: dadmm sweep wei-ozdaglar.yaml --set sweep.seeds=2 --set stop.max_iterations=30
problem: {kind: sensing, dimension: 3, samples: 5}
graph: {kind: small-world, agents: 10}
algorithm: {name: async-admm, penalty: 0.1, clock: poisson}
stop: {tolerance: 0, max_iterations: 1000}
history: {ergodic: true}
sweep:
  grid:
    algorithm.blocks: [edges, nodes]
  seeds: 20

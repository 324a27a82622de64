# The O(1/k) decay of asynchronous ADMM's running averages, which Wei and Ozdaglar prove.
# "On the O(1/k) Convergence of Asynchronous Distributed ADMM". It has no experiment, so the problem is ours.
# One iteration is one unit of the Poisson clocks' time.
# Quick: dadmm sweep wei-ozdaglar.yaml --set sweep.seeds=2 --set stop.max_iterations=30
problem: {kind: sensing, dimension: 3, samples: 5}
graph: {kind: ring, agents: 8}
algorithm: {name: async-admm, penalty: 0.1, clock: poisson}
stop: {tolerance: 0, max_iterations: 2000}
history: {ergodic: true}
sweep:
  variants:
    edges: {}
    nodes: {algorithm.blocks: nodes}
    three unequal sets:
      algorithm.partition:
        - [[0, 1], [2, 3], [4, 5], [6, 7]]
        - [[1, 2], [3, 4], [5, 6]]
        - [[7, 0]]
      algorithm.rates: [4, 2, 1]
    default: {algorithm: {}}
  seeds: 3
  figures:
    averages: {panels: {ergodic_gap: [iteration, rounds], ergodic_violation: [iteration]}}

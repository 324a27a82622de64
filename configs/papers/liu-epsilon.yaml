# The effect of ε on parallel ADMM: Figure 8 of Liu et al.
# "A Distributed Parallel Optimization Algorithm via ADMM".
# The paper's graph is only a picture, so ours is a 3 × 3 grid. The data come from ten seeds. The values of ε
# are ours.
# Quick: dadmm sweep liu-epsilon.yaml --set sweep.seeds=1 --set stop.max_iterations=30
problem: {kind: sensing}
graph: {kind: grid, agents: 9}
algorithm: {name: parallel-admm, penalty: 1}
stop: {tolerance: 0, max_iterations: 1600}
history: {every: 10, iterates: true}
sweep:
  variants:
    ε = 0: {}
    ε = 0.5: {algorithm.epsilon1: 0.5, algorithm.epsilon2: 0.5}
    ε = 1: {algorithm.epsilon1: 1, algorithm.epsilon2: 1}
    ε = 2: {algorithm.epsilon1: 2, algorithm.epsilon2: 2}
    default: {algorithm: {}, stop.max_iterations: 100}
  seeds: 10
  measure: distance
  figures:
    figure-8: {panels: {distance: [iteration, rounds]}}

# Parallel ADMM against PJADMM and the subgradient method on nine sensors: Figures 4 to 7 of Liu et al.
# "A Distributed Parallel Optimization Algorithm via ADMM".
# The paper's graph is only a picture, so ours is a 3 × 3 grid. The data come from ten seeds. The subgradient
# method has lazy Metropolis weights. PJADMM's dual step has the other sign, as the printed one diverges.
# Quick: dadmm sweep liu-rules.yaml --set sweep.seeds=2 --set stop.max_iterations=30
problem: {kind: sensing}
graph: {kind: grid, agents: 9}
stop: {tolerance: 0, max_iterations: 800}
history: {every: 4, iterates: true}
sweep:
  variants:
    parallel-admm: {algorithm: {name: parallel-admm, penalty: 1}}
    PJADMM, weight 1: {algorithm: {name: jacobi-admm, penalty: 1, damping: 0, proximal: 1}}
    PJADMM, weight ρ × degree: {algorithm: {name: jacobi-admm, penalty: 1}}
    subgradient (DSM): {algorithm: {name: subgradient, step: 1}}
    sequential-admm: {algorithm: {name: sequential-admm, penalty: 1}}
    default: {stop.max_iterations: 100}
  seeds: 10
  measure: distance
  figures:
    figure-4: {draw: graphs, settings: [parallel-admm]}
    figures-5-and-6: {draw: states, settings: [parallel-admm]}
    figure-7: {panels: {distance: [iteration, rounds]}}

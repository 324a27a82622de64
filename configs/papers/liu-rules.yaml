# Parallel ADMM against PJADMM and the subgradient method on nine sensors: Figures 5 to 7 of Liu et al.
# "A Distributed Parallel Optimization Algorithm via ADMM". The paper shows one draw of the data.
# Quick: dadmm sweep liu-rules.yaml --set sweep.seeds=2 --set stop.max_iterations=30
problem: {kind: sensing}
graph: {kind: grid, agents: 9}  # 3 × 3; the paper's graph is only a picture
stop: {tolerance: 0, max_iterations: 1000}
history: {every: 5, iterates: true}
sweep:
  variants:
    parallel-admm: {algorithm: {name: parallel-admm, penalty: 1}}
    jacobi-admm (PJADMM): {algorithm: {name: jacobi-admm, penalty: 1}}
    subgradient (DSM): {algorithm: {name: subgradient, step: 1}}
    sequential-admm: {algorithm: {name: sequential-admm, penalty: 1}}
  seeds: 10

# DLADMM on four topologies: Figures 2 and 3 of Cao and Liu.
# "Distributed Linearized ADMM for Network Cost Minimization". It gives no β; ours is 1, a weight of 2.
# The data are the draws of `multitask`, with the size of the first scenario of Figure 1.
# Quick: dadmm sweep cao-liu-topologies.yaml --set sweep.seeds=1 --set stop.max_iterations=20 --set stop.tolerance=0.1
problem: {kind: multitask, link: {kind: squared-difference, weight: 2}, dimension: 2, samples: 50}
graph: {agents: 20}
algorithm: {name: dladmm, penalty: 100, linearization: 50}
stop: {tolerance: 0, max_iterations: 2400}
history: {every: 20, iterates: true}
sweep:
  variants:
    dladmm: {}
    default: {algorithm: {}, stop.max_iterations: 100}
  grid:
    graph.kind: [line, star, complete, small-world]  # the last is a ring plus 20 links
  seeds: 3
  measure: distance
  figures:
    figure-2: {draw: graphs, settings: [dladmm*]}
    figure-3:
      panels: {distance: [iteration, rounds]}
      settings: [dladmm*, default*line, default*world]

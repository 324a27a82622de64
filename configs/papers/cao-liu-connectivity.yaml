# DLADMM on small worlds of rising degree: Figure 4 of Cao and Liu.
# "Distributed Linearized ADMM for Network Cost Minimization". It gives no β; ours is 1, a weight of 2.
# The data are the draws of `multitask`, with the size of the first scenario of Figure 1. The degrees are
# ours.
# Quick: dadmm sweep cao-liu-connectivity.yaml --set sweep.seeds=1 --set stop.max_iterations=20 --set stop.tolerance=0.1
problem: {kind: multitask, link: {kind: squared-difference, weight: 2}, dimension: 2, samples: 50}
graph: {kind: small-world, agents: 20}
algorithm: {name: dladmm, penalty: 100, linearization: 50}  # as for the topologies
stop: {tolerance: 0, max_iterations: 1600}
history: {every: 20, iterates: true}
sweep:
  variants:
    mean degree 3: {graph.links: 10}
    mean degree 6: {graph.links: 40}
    mean degree 12: {graph.links: 100}
    default, mean degree 3: {algorithm: {}, stop.max_iterations: 100, graph.links: 10}
    default, mean degree 12: {algorithm: {}, stop.max_iterations: 100, graph.links: 100}
  seeds: 3
  measure: distance
  figures:
    figure-4: {panels: {distance: [iteration, rounds]}}

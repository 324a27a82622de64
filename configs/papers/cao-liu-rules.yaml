# DLADMM against DADMM on two logistic problems: Figure 1 of Cao and Liu.
# "Distributed Linearized ADMM for Network Cost Minimization". It gives no β; ours is 1, a weight of 2.
# The data are the draws of `multitask`.
# Quick: dadmm sweep cao-liu-rules.yaml --set sweep.seeds=1 --set stop.max_iterations=20 --set stop.tolerance=0.1
problem: {kind: multitask, link: {kind: squared-difference, weight: 2}, dimension: 2, samples: 50}
graph: {kind: random, degree: 2, agents: 10}
stop: {tolerance: 0, max_iterations: 400}
history: {every: 10, iterates: true}
sweep:
  variants:
    10 nodes, dadmm: {algorithm: {name: dadmm, penalty: 50}}
    10 nodes, dladmm: {algorithm: {name: dladmm, penalty: 50, linearization: 3}}
    10 nodes, default: {stop.max_iterations: 100}
    30 nodes, dadmm:
      algorithm: {name: dadmm, penalty: 50}
      graph.agents: 30
      problem.dimension: 5
      problem.samples: 10
    30 nodes, dladmm:
      algorithm: {name: dladmm, penalty: 50, linearization: 5}
      graph.agents: 30
      problem.dimension: 5
      problem.samples: 10
    30 nodes, default:
      stop.max_iterations: 100
      graph.agents: 30
      problem.dimension: 5
      problem.samples: 10
  seeds: 3
  measure: distance
  figures:
    figure-1: {panels: {distance: [iteration, rounds]}}

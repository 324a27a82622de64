# DLADMM's linearization parameter c, down to divergence: Figure 5 of Cao and Liu. Its text names only c = 1.
# "Distributed Linearized ADMM for Network Cost Minimization". It gives no β, which is half the weight.
# The data are the draws of `multitask`, with the size of the first scenario of Figure 1.
# Quick: dadmm sweep cao-liu-linearization.yaml --set graph.agents=6 --set stop.max_iterations=20 --set stop.tolerance=0.1
problem: {kind: multitask, link: {kind: squared-difference, weight: 2}, dimension: 2, samples: 50}
graph: {kind: small-world, agents: 20}
algorithm: {name: dladmm, penalty: 100}  # as for the topologies
stop: {tolerance: 0, max_iterations: 2000}
history: {every: 20, iterates: true}
sweep:
  variants:
    β = 1, c = 1: {algorithm.linearization: 1}
    β = 1, c = 10: {algorithm.linearization: 10}
    β = 1, c = 50: {algorithm.linearization: 50}
    β = 1, c = 200: {algorithm.linearization: 200}
    β = 1, default: {algorithm: {}, stop.max_iterations: 100}
    β = 10, c = 1: {algorithm.linearization: 1, problem.link.weight: 20}
    β = 10, c = 10: {algorithm.linearization: 10, problem.link.weight: 20}
    β = 10, c = 50: {algorithm.linearization: 50, problem.link.weight: 20}
    β = 10, c = 200: {algorithm.linearization: 200, problem.link.weight: 20}
    β = 10, default: {algorithm: {}, stop.max_iterations: 100, problem.link.weight: 20}
  measure: distance
  figures:
    figure-5: {panels: {distance: [iteration, rounds]}}

# DLADMM's linearization parameter c, down to divergence: Figure 5 of Cao and Liu.
# "Distributed Linearized ADMM for Network Cost Minimization". It gives no β, which is half the weight.
# Quick: dadmm sweep cao-liu-linearization.yaml --set graph.agents=6 --set stop.max_iterations=20
problem: {kind: multitask, dimension: 2, samples: 50}
graph: {kind: small-world, agents: 20}
algorithm: {name: dladmm, penalty: 100}  # as for the topologies
stop: {tolerance: 0, max_iterations: 3000}
history: {every: 20, iterates: true}
sweep:
  variants:
    β = 1: {problem.link: {kind: squared-difference, weight: 2}}
    β = 10: {problem.link: {kind: squared-difference, weight: 20}}
  grid:
    algorithm.linearization: [1, 10, 50, 200]  # the paper's text names only 1, which diverges

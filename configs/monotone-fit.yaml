# Four agents fit a falling signal by a sum of curves that never rise, each from its own basis.
seed: 0
problem:
  kind: monotone-fit
  dimension: 8  # basis functions per agent
  samples: 40  # points of the grid
  noise: 0.1
  l1: 0.1
graph: {kind: ring, agents: 4}

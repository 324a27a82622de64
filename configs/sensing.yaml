# Nine sensors agree on the least-squares estimate of one signal (Liu, Guo, Wang and Wu).
seed: 0
problem:
  kind: sensing
  dimension: 1  # of the signal
  samples: 1    # measurements per sensor
graph: {kind: small-world, agents: 9}

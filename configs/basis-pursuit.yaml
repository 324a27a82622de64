# Recover a sparse signal of 96 entries from 30 equations. Each agent holds 12 of the columns.
seed: 0
problem:
  kind: basis-pursuit
  dimension: 12  # entries per agent
  samples: 30    # equations
  nonzeros: 4    # in the planted signal, which solution.csv sets beside the answer
  group_size: 1  # above 1, entries are zero or not in groups of this size
graph: {kind: small-world, agents: 8}

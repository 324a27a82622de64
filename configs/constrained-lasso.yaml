# A LASSO split by columns, where each agent's weights lie in a polyhedron of its own (Chang).
# At full size: 50 agents, dimension 500, samples 100, constraints 250.
seed: 0
problem:
  kind: constrained-lasso
  dimension: 20    # K: weights per agent
  samples: 15      # L: rows of the data
  constraints: 10  # P: inequalities per agent
  l1: 10           # λ
graph: {kind: small-world, agents: 8}

# Your own model, written with CVXPY. The function is called once per agent, on that agent's rank.
problem:
  kind: python
  model: python/model.py:agent
  params: {demand: 100}  # passed on as keyword arguments
graph: {kind: ring, agents: 4}

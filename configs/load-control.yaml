# Eight customers shift their flexible loads so that the sum follows a day's supply of sun and wind.
seed: 0
problem:
  kind: load-control
  slots: 24  # in the day
graph: {kind: small-world, agents: 8}

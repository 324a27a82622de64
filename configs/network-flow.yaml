# Minimum-cost flow. Each agent is a node, and sets the flows on the arcs that leave it.
seed: 0
problem:
  kind: network-flow
  arcs: 3        # out of each node
  congestion: 0  # above 0, each arc also costs congestion·flow²/2
graph: {kind: small-world, agents: 8}

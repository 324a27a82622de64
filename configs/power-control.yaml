# Twelve radios choose their transmit powers, and those within range of each other interfere.
seed: 0
problem:
  kind: power-control
  noise: 0.05  # at each receiver; the most that a radio can send is 1
  price: 0.2  # per unit of power
  interference: 0.05  # the largest share of a neighbour's power that reaches a receiver
graph: {kind: geometric, agents: 12}

# Each agent learns its own logistic classifier, and is pulled towards its neighbours' (Cao and Liu).
seed: 0
problem:
  kind: multitask
  samples: 50   # drawn from the seed, for each agent
  dimension: 2
  link: {kind: squared-difference, weight: 2}  # l2 fuses neighbours into clusters with one model each
  # For a table of your own, replace `samples` and `dimension`:
  # data: sales.csv
  # target: price
  # group: town                          # one agent per value of this column
  # coordinates: [latitude, longitude]   # joins each agent to its nearest, in place of the graph below
graph: {kind: small-world, agents: 10}

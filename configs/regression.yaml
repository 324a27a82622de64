# A LASSO on a table of made-up flats. Each agent holds a quarter of the rows, and all agree on the weights.
problem:
  kind: regression
  data: regression/flats.csv  # or one file per agent:  data/site_{i}.csv
  target: price
  exclude: [id]               # every other column is a feature; one of text gets a weight per value
  loss: squared               # or absolute; logistic or hinge for labels
  l1: 20
  standardize: true
  split: rows                 # or columns: each agent holds some features of all rows
graph: {kind: ring, agents: 4}

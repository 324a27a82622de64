# Ten electric vehicles agree on the cheapest night's charging that keeps the fleet under a grid limit.
# Each is an agent that knows only its own battery and talks only to its neighbours in the graph.
seed: 0
problem:
  kind: ev-charging
  vehicles: 10    # drawn from the seed; or a table with arrival, departure, energy (kWh) and power (kW)
  grid_limit: 20  # kW for the whole fleet; or a list with one limit per slot
  start: "22:00"
  slots: 24
  slot_minutes: 20
  # Prices per MWh are drawn from the seed, unless given as a list or as a day-ahead export:
  # prices: {file: prices.csv, column: price, start: 2022-03-26 22:00}
graph: {kind: small-world}
stop: {tolerance: 1e-6}

# Economic dispatch of three generating units, one agent each: the example of Wood and Wollenberg,
# "Power Generation, Operation, and Control". The optimum costs 8194.356 per hour at a price of 9.148263.
problem:
  kind: dispatch
  # For a real system, give a MATPOWER file in place of the two keys below:  case: case118.m
  demand: 850  # MW
  generators:  # or the path of a table with these columns; p MW cost c2·p² + c1·p + c0 per hour
    - {pmin: 150, pmax: 600, c2: 0.001562, c1: 7.92, c0: 561}
    - {pmin: 100, pmax: 400, c2: 0.00194, c1: 7.85, c0: 310}
    - {pmin: 50, pmax: 200, c2: 0.00482, c1: 7.97, c0: 78}
graph: {kind: line}

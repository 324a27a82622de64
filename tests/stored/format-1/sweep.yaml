problem:
  kind: dispatch
  demand: 850
  generators:
    - {pmin: 150, pmax: 600, c2: 0.001562, c1: 7.92, c0: 561}
    - {pmin: 100, pmax: 400, c2: 0.00194, c1: 7.85, c0: 310}
    - {pmin: 50, pmax: 200, c2: 0.00482, c1: 7.97, c0: 78}
sweep:
  grid: {graph.kind: [line, ring]}

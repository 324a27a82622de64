seed: 0
problem:
  kind: dispatch
  separator: null
  decimal: null
  encoding: null
  header: null
  sheet: null
  case: null
  generators:
    - name: null
      pmin: 150.0
      pmax: 600.0
      c2: 0.001562
      c1: 7.92
      c0: 561.0
    - name: null
      pmin: 100.0
      pmax: 400.0
      c2: 0.00194
      c1: 7.85
      c0: 310.0
    - name: null
      pmin: 50.0
      pmax: 200.0
      c2: 0.00482
      c1: 7.97
      c0: 78.0
  demand: 850.0
graph:
  kind: small-world
  agents: 3
  links: 0
algorithm:
  name: relaxed-dc-admm
  penalty: auto
  relaxation: auto
  clock: rounds
faults:
  agent_activity: 1.0
  link_failure: 0.0
  message_loss: 0.3
  burst: null
  delay: 2
  noise: 0.0
  quantize: 0.0
  slow: {}
  script: []
  force: false
stop:
  tolerance: 1e-06
  max_iterations: 10
  time_limit: null
  stall_limit: 600.0
checkpoint:
  every: null
history:
  every: null
  ergodic: false
  iterates: true
warm_start: null

seed: 0
problem:
  kind: ev-charging
  separator: null
  decimal: null
  encoding: null
  header: null
  sheet: null
  vehicles: 3
  grid_limit: null
  prices: null
  slots: 24
  slot_minutes: 20.0
  start: null
  times: null
graph:
  kind: small-world
  agents: 3
  links: 0
algorithm:
  name: pdc-admm
  penalty: auto
  inner:
    solver: auto
    tolerance: auto
  tau: auto
faults:
  agent_activity: 1.0
  link_failure: 0.0
  message_loss: 0.0
  burst: null
  delay: 0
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
  iterates: false
warm_start: null

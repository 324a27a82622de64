seed: 0
problem:
  kind: dc-opf
  case: ../nine_bus.m
  areas: 3
  convention: matpower
graph: {}
algorithm:
  name: relaxed-admm
  penalty: auto
  relaxation: auto
  clock: rounds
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

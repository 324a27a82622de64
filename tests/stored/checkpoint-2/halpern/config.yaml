seed: 0
problem:
  kind: load-control
  slots: 24
graph:
  kind: ring
  agents: 3
algorithm:
  name: relaxed-dc-admm
  acceleration: halpern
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
  max_iterations: 33
  time_limit: null
  stall_limit: 600.0
checkpoint:
  every: 11
history:
  every: null
  ergodic: false
  iterates: false
warm_start: null

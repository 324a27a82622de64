seed: 0
problem:
  kind: python
  model: "model.py:agent"
  params: {}
graph:
  kind: ring
  agents: 6
algorithm:
  name: relaxed-admm
  acceleration: auto
  penalty: auto
  relaxation: auto
  clock: rounds
  compress: null
faults:
  agent_activity: 1.0
  link_failure: 0.0
  message_loss: 0.1
  burst: null
  delay: 0
  noise: 0.0
  quantize: 0.0
  slow: {}
  script: []
  force: false
  leave:
    1: 8
    4: 12
  join:
    1: 10
stop:
  tolerance: 1e-08
  max_iterations: 33
  time_limit: null
  stall_limit: 600.0
checkpoint:
  every: 33
history:
  every: null
  ergodic: false
  iterates: false
warm_start: null

seed: 0
problem:
  kind: python
  model: "model.py:agent"
  params: {}
graph:
  kind: ring
  agents: 7
algorithm:
  name: dadmm
  acceleration: auto
  penalty: auto
  compress: null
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
  leave: {}
  join: {}
stop:
  tolerance: 1e-09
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

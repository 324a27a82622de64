seed: 0
problem:
  kind: split
graph:
  agents: 3
  edges:
    - [0, 1]
    - [0, 2]
    - [1, 2]
algorithm:
  name: relaxed-dc-admm
  acceleration: auto
  synchronize: auto
  penalty: auto
  relaxation: auto
  clock: rounds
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
  links: []
stop:
  tolerance: 1e-06
  max_iterations: 13
  time_limit: null
  stall_limit: 600.0
checkpoint:
  every: 13
history:
  every: null
  ergodic: false
  iterates: false
warm_start: null

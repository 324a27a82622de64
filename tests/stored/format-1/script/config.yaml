seed: 0
problem:
  kind: sensing
  dimension: 2
  samples: 1
graph:
  kind: line
  agents: 3
algorithm:
  name: relaxed-admm
  penalty: 1.0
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
  script:
    - agents_off: [1]
      links_down: []
      messages_lost: []
    - agents_off: []
      links_down:
        - [0, 1]
      messages_lost:
        - [2, 1]
    - agents_off: []
      links_down: []
      messages_lost: []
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

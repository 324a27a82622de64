seed: 0
problem:
  kind: qp
  form: network
  agents:
    - P:
        - [1, 0]
        - [0, 2]
      q: [1, -4]
    - P:
        - [2, 1]
        - [1, 2]
      q: [-3, 1]
    - P:
        - [3, 0]
        - [0, 1]
      q: [5, 2]
      lower: -0.25
  coupling: "=="
  link:
    kind: l1
    weight: 0.5
    value: null
  links: []
graph:
  kind: line
  agents: 3
algorithm:
  name: dadmm
  penalty: auto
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

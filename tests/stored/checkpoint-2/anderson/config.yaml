seed: 0
problem:
  kind: qp
  form: consensus
  agents:
    - P:
        - [1, 0.5]
        - [0.5, 2]
      q: [-1, 2]
      l1: 0.1
      lower: -1
      upper: 0.4
      G:
        - [1, -1]
      h: [0.3]
    - P:
        - [1, 0.5]
        - [0.5, 2]
      q: [0, 1]
      l1: 0.1
      lower: -1
      upper: 0.5
      G:
        - [1, -1]
      h: [0.3]
    - P:
        - [1, 0.5]
        - [0.5, 2]
      q: [1, -2]
      l1: 0.1
      lower: -1
      upper: 0.6000000000000001
      G:
        - [1, -1]
      h: [0.3]
    - P:
        - [1, 0.5]
        - [0.5, 2]
      q: [2, -7]
      l1: 0.1
      lower: -1
      upper: 0.7
      G:
        - [1, -1]
      h: [0.3]
  coupling: "=="
  link: null
  links: []
graph:
  kind: ring
  agents: 4
algorithm:
  name: relaxed-admm
  acceleration: auto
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
  tolerance: 1e-10
  max_iterations: 33
  time_limit: null
  stall_limit: 600.0
checkpoint:
  every: 11
history:
  every: null
  ergodic: true
  iterates: false
warm_start: null

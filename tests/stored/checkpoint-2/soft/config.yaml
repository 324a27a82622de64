seed: 0
problem:
  kind: qp
  form: coupled
  agents:
    - P:
        - [1, 0]
        - [0, 1]
      q: [0, -1]
      G:
        - [1, 1]
      h: [0.2]
      A:
        - [1, 0]
      b: [0.1]
    - P:
        - [1, 0]
        - [0, 1]
      q: [1, -1]
      G:
        - [1, 1]
      h: [0.2]
      A:
        - [1, 1]
      b: [0.1]
    - P:
        - [1, 0]
        - [0, 1]
      q: [2, -1]
      G:
        - [1, 1]
      h: [0.2]
      A:
        - [1, 2]
      b: [0.1]
  coupling: "=="
  link: null
  links: []
graph:
  kind: ring
  agents: 3
algorithm:
  name: pdc-admm
  acceleration: auto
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

seed: 0
problem:
  kind: qp
  form: shared
  agents:
    - P:
        - [1, 0]
        - [0, 0.1]
      q: [0, -1]
      lower: -2
      upper: 2
      shared:
        1:
          - [1, 0.6666666666666666]
        3:
          - [1, 2.0]
    - P:
        - [1, 0]
        - [0, 0.1]
      q: [1, -1]
      lower: -2
      upper: 2
      shared:
        2:
          - [1, 1.6666666666666667]
        0:
          - [1, 0.3333333333333333]
    - P:
        - [1, 0]
        - [0, 0.1]
      q: [2, -1]
      lower: -2
      upper: 2
      shared:
        3:
          - [1, 2.6666666666666665]
        1:
          - [1, 1.3333333333333333]
    - P:
        - [1, 0]
        - [0, 0.1]
      q: [3, -1]
      lower: -2
      upper: 2
      shared:
        0:
          - [1, 1.0]
        2:
          - [1, 2.3333333333333335]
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
  ergodic: false
  iterates: false
warm_start: null

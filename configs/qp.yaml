# Three agents share two resources. Each has the cost xᵀPx/2 + qᵀx + l1‖x‖₁ and limits of its own,
# and together they must meet  Σ (A x − b) ≤ 0.
problem:
  kind: qp
  form: coupled  # or consensus, network, shared
  coupling: "<="
  agents:  # or one file per agent:  agents: data/agent_{i}.npz
    - {P: [[2, 0.5], [0.5, 1]], q: [-4, -3], lower: 0, A: [[1, 0], [0, 1]], b: [1, 1]}
    - {P: [[1, 0], [0, 3]], q: [-2, -6], l1: 0.5, upper: [1, .inf], A: [[1, 1], [0, 2]], b: [1, 1]}
    - {P: [[4]], q: [-8], G: [[1]], h: [1.5], A: [[1], [1]], b: [0.5, 0.5]}
graph: {kind: ring}

problem: {kind: python, model: "models.py:linked"}
graph: {kind: line, agents: 3}
sweep:
  variants:
    linked: {problem.params.weight: 0.3}
    stiffer: {problem.params.weight: 3}
    robust: {problem.model: "models.py:robust_fit"}

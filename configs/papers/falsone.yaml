# Tracking-ADMM against PDC-ADMM on 50 vehicles: Figures 1 to 3 of Falsone et al.
# "Tracking-ADMM for Distributed Constraint-Coupled Optimization". The penalties are the paper's.
# The paper leaves these open. The fleet and the prices are the draws of `ev-charging`, the weights those of
# `weights: random`, and the slacks have no upper bound. PDC-ADMM has τ = c and leaves all limits soft, with
# the charger's in shares of its full power. Our primal residual stands for the paper's relative violation: it
# also counts a priced row that is not tight, and PDC-ADMM's soft limits.
# Quick: dadmm sweep falsone.yaml --set problem.vehicles=6 --set stop.max_iterations=3 --set stop.tolerance=0.9 --set "sweep.grid={graph.degree: [4]}" --set sweep.figures={}
problem: {kind: ev-charging, vehicles: 50}
graph: {kind: random}
stop: {tolerance: 0, max_iterations: 500}  # the paper runs 10,000
history: {every: 10}
sweep:
  variants:
    tracking-admm, c = 10^-6:
      algorithm: {name: tracking-admm, penalty: 1e-6, weights: random}
      stop.max_iterations: 1200
    tracking-admm, c = 10^-5.5: {algorithm: {name: tracking-admm, penalty: 3.16228e-6, weights: random}}
    tracking-admm, c = 10^-5: {algorithm: {name: tracking-admm, penalty: 1e-5, weights: random}}
    tracking-admm, c = 10^-4.5: {algorithm: {name: tracking-admm, penalty: 3.16228e-5, weights: random}}
    tracking-admm, c = 10^-4:
      algorithm: {name: tracking-admm, penalty: 1e-4, weights: random}
      stop.max_iterations: 1200
    pdc-admm, c = 10^2: {algorithm: {name: pdc-admm, penalty: 100}, problem.polyhedron: true}
    pdc-admm, c = 10^2.5: {algorithm: {name: pdc-admm, penalty: 316.228}, problem.polyhedron: true}
    pdc-admm, c = 10^3: {algorithm: {name: pdc-admm, penalty: 1000}, problem.polyhedron: true}
    pdc-admm, c = 10^3.5: {algorithm: {name: pdc-admm, penalty: 3162.28}, problem.polyhedron: true}
    pdc-admm, c = 10^4: {algorithm: {name: pdc-admm, penalty: 10000}, problem.polyhedron: true}
    pdc-admm with a hard box, c = 10^2.5: {algorithm: {name: pdc-admm, penalty: 316.228}}
    pdc-admm with a hard box, c = 10^3: {algorithm: {name: pdc-admm, penalty: 1000}}
    default: {}
  grid:
    graph.degree: [4, 15]  # the paper says only that its graph is random
  figures:
    figure-1-degree-4:
      panels: {gap: [iteration, rounds], primal_residual: [iteration]}
      settings: [tracking*=4, default*=4]
    figure-2-degree-4:
      panels: {price_disagreement: [iteration], tracker_disagreement: [iteration]}
      settings: [tracking*=4]
    figure-3-degree-4:
      panels: {gap: [iteration, rounds], primal_residual: [iteration]}
      settings: ["pdc-admm,*=4", tracking*-4.5*=4, default*=4]
    figure-1-degree-15:
      panels: {gap: [iteration, rounds], primal_residual: [iteration]}
      settings: [tracking*=15, default*=15]
    figure-2-degree-15:
      panels: {price_disagreement: [iteration], tracker_disagreement: [iteration]}
      settings: [tracking*=15]
    figure-3-degree-15:
      panels: {gap: [iteration, rounds], primal_residual: [iteration]}
      settings: ["pdc-admm,*=15", tracking*-4.5*=15, default*=15]

# Tracking-ADMM against PDC-ADMM on 50 vehicles: Figures 1 to 3 of Falsone et al.
# "Tracking-ADMM for Distributed Constraint-Coupled Optimization". The penalties are the paper's.
# Quick: dadmm sweep falsone.yaml --set problem.vehicles=5 --set stop.max_iterations=40
problem: {kind: ev-charging, vehicles: 50}
graph: {kind: random}  # of mean degree 4; the paper says only that its graph is random
stop: {tolerance: 0, max_iterations: 1200}  # every run is at rounding error by then
sweep:
  variants:
    tracking-admm, c = 10^-6: {algorithm: {name: tracking-admm, penalty: 1e-6}}
    tracking-admm, c = 10^-5.5: {algorithm: {name: tracking-admm, penalty: 3.16228e-6}}
    tracking-admm, c = 10^-5: {algorithm: {name: tracking-admm, penalty: 1e-5}}
    tracking-admm, c = 10^-4.5: {algorithm: {name: tracking-admm, penalty: 3.16228e-5}}
    tracking-admm, c = 10^-4: {algorithm: {name: tracking-admm, penalty: 1e-4}}
    pdc-admm, c = 10^2: {algorithm: {name: pdc-admm, penalty: 100}}
    pdc-admm, c = 10^2.5: {algorithm: {name: pdc-admm, penalty: 316.228}}
    pdc-admm, c = 10^3: {algorithm: {name: pdc-admm, penalty: 1000}}
    pdc-admm, c = 10^3.5: {algorithm: {name: pdc-admm, penalty: 3162.28}}
    pdc-admm, c = 10^4: {algorithm: {name: pdc-admm, penalty: 10000}}

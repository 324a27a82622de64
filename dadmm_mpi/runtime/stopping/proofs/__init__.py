"""The agents' joint proofs of `converged`, `infeasible` and `unbounded`."""

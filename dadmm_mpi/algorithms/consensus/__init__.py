"""ADMM rules in which neighbours agree on a value: the consensus and shared forms."""

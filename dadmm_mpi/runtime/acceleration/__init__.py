"""Acceleration of any rule that is an averaged fixed-point iteration  z ← T(z)  on the agents' states.

Each agent keeps and moves its own part of z. All that the agents need in common are inner products, which
they sum over the spanning tree every few iterations.
"""

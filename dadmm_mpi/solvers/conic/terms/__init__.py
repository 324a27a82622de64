"""The convex functions of a composite program: each with its proximal map, and its form for Clarabel."""

"""Programs with cones and curved losses. Most modules load SciPy, so `solver.py` imports them late."""

"""Programs with cones and curved losses. These modules load SciPy, so `solver.py` imports them late."""

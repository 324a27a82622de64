"""Programs with cones and curved losses. These modules load SciPy, so `interior.py` imports them late."""

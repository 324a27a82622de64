"""`regression`, `multitask` and `denoise`: models that are fitted to data."""

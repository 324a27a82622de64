"""MATPOWER's cases, and as much of MATLAB as their files use."""

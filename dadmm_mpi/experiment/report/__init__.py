"""Figures and an HTML page for a run or a sweep, made from its folder alone."""

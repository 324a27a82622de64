"""Ties by name: who uses each name, the links that carry it, and the plain form that a rule then solves."""

"""Checks: what they measure, how their news spread, and the verdicts that they lead to."""

"""Rewritings of a program into an equivalent one that is easier to solve."""

"""Where an agent stands: after a step, and before the first."""

from typing import NamedTuple

from dadmm_mpi.arrays import Array


class Point(NamedTuple):
    """A value with a subgradient there, from which the stopping test works."""

    x: Array
    """All of the agent's variables."""
    value: Array
    """What it shares: A x, with the slack on inequality rows."""
    subgradient: Array
    """A subgradient of the agent's least cost, as a function of the value."""
    subgradient_error: Array
    """A bound on the subgradient's error. Infinite before the first step."""
    shortfall: float = 0.0
    """By how much x may miss the least of cost − subgradient·value."""


class Start(NamedTuple):
    """The value and subgradient that an agent starts from: zeros, or where an earlier run ended."""

    value: Array
    subgradient: Array

"""Where a convex function is about least along a move, from its slope alone."""

from collections.abc import Callable, Sequence

from dadmm_mpi.solvers.base import check_stop

_MOST_TRIALS = 100  # every other one halves the bracket, so only rounding is left of it by then


def line_search(
    slope: Callable[[float], float], first: float, last: float, window: Sequence[float], shortest: float = 0
) -> float:
    """A share of the move at which `slope` lies in a `window`, in multiples of the size of the `first` one.

    `first` < 0 and `last` are the slopes at the ends. A secant step covers at least the `shortest` share of
    its bracket.
    """
    least = -first * window[0]
    most = -first * window[1]
    if last <= most:
        return 1.0
    low = 0.0
    falling = first
    high = 1.0
    rising = last
    for count in range(_MOST_TRIALS):  # the secant rule, and halving where that is slow
        check_stop()
        share = low + (high - low) * (0.5 if count % 2 else max(falling / (falling - rising), shortest))
        value = slope(share)
        if least <= value <= most:
            return share
        if value < 0:
            low = share
            falling = value
        else:
            high = share
            rising = value
    return low

"""Large or degenerate LPs and QPs, by semismooth Newton steps within the method of multipliers.

`conic/` takes these programs too. But its full steps have no exact line search, so it starts cold far more
often.
"""

"""The check of agents that `from_cvxpy` made, by the user's own expressions and not by what they compile to.

`network.py` joins the agents' models, `trial.py` evaluates them at a point, and `optimum.py` has CVXPY solve
them. The compiled programs only suggest units and points, which the user's expressions then judge.
"""

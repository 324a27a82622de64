"""`split`: from one centralized CVXPY problem to agents with ties by name, and back.

The problem is compiled (`whole.py`) and listed as rows (`terms.py`). Its entries and rows get owners
(`assignment.py`), rows that span agents are rewritten (`rewrite.py`), and each agent gets its part
(`subproblems.py`). `duals.py` takes the multipliers of a run back through these steps.

May import: experiment, centralized, catalog, runtime, problems, transport, network, program.
"""

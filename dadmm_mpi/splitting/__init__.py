"""`split`: from one centralized CVXPY problem to agents with ties by name.

The problem is compiled (`whole.py`) and listed as rows (`terms.py`). Its entries and rows get owners
(`deal.py`), rows that span agents are rewritten (`rewrite.py`), and each agent gets its part (`pieces.py`).

May import: experiment, runtime, problems, transport, network, program.
"""

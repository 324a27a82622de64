"""An agent's local step, with one method per file or folder. `choose.py` picks one.

May import: program.
"""

"""How well `penalty: auto` does, and whether a run's status can be trusted."""

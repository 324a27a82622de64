"""ADMM rules for a constraint on the sum over all agents: the coupled form."""

"""ADMM rules for a cost on each link: the network form."""

"""First-order methods without a penalty, to compare ADMM with."""

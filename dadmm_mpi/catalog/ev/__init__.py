"""`ev-charging`: vehicles, when they are plugged in, and the priced slots of a plan."""

"""`ev-charging`: vehicles, their stays, and the priced slots of a plan."""

"""Large smooth losses with simple constraints, by Newton's method on the free variables."""

"""Large smooth losses with separable constraints, by Newton's method on the free variables."""

"""Steps that need no inner iteration."""

"""The papers' test problems, drawn from the seed."""

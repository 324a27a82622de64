"""One agent's share of the proofs behind a status. They use its data as given, and leave its solver alone."""

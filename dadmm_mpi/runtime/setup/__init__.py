"""Before the first iteration: building this rank's agents, and checking that all fit together."""

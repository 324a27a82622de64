"""Where a run's agents go: this process, the user's ranks, or ranks that are started and watched here."""

"""From a config to a run folder: validation, running, results, sweeps, reports and the centralized check."""

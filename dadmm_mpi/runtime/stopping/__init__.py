"""When a run ends, and with which status: residuals, infeasibility, limits and signals."""

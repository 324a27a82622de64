"""Large or degenerate LPs and QPs, by Newton steps on a cached sparse factor."""

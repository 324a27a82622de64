"""One file per case. Each has `measure(bench)`, which checks every answer and yields figures."""

"""What is timed. Each function runs on every rank of a job of its own; see `Bench.launch`."""

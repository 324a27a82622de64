"""The release's number, in a file of its own so that any layer may import it."""

__version__ = "0.1.0"

"""YAML and JSON, and named arrays from those or from .npz and .mat files."""

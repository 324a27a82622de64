"""From a config's text to a `Plan`: reading it, and validating each section."""

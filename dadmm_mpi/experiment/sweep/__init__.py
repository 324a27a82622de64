"""Many runs from one config, in one folder, measured against the centralized optimum."""

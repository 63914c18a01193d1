"""Reading each argument of a model."""

"""Exact answers for a random intercept of many levels, from Henderson's equations."""

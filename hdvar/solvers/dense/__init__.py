"""Exact answers, from the Gram matrix and its decomposition."""

"""Approximate answers, from products of X with a few random vectors."""

"""Comparing the fits of different models."""

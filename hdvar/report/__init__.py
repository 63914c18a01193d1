"""Summaries, plots and the saved form."""

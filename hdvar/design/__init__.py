"""The algebra: from a table and an outcome to the small summaries that the methods use."""

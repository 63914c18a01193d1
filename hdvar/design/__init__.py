"""From numeric columns to the small summaries that the methods work on."""

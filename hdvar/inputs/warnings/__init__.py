"""Looking at the data for what is valid, and probably not what the user means."""

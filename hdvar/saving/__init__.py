"""What a saved result holds, and its file."""

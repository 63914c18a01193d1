"""How X is stored, and read in tiles."""

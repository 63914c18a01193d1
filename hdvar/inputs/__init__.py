"""From a formula or arrays to a Dataset: aligning, filtering, filling and vetting rows."""

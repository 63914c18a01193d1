"""From a formula, arrays or kernels to a Dataset: reading, aligning, filling and checking."""

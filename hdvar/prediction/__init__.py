"""New rows, the regressions that predict them, and the intervals of those predictions."""

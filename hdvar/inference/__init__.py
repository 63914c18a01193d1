"""From an Estimate to standard errors, intervals, tests and checks."""

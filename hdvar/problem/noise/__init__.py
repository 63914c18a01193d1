"""The covariance of the noise, and the filters that whiten it."""

"""Risk models: given as factor files or a covariance, or estimated from a history."""

"""Problem in, weights, duals and a proven bound out."""

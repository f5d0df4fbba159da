"""Problem in, weights, prices and a proven bound out."""

"""A broker's file in, its lines out: every line and amount is used, or left out for a reason, and the sums agree."""

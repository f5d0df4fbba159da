"""From a plan to a problem, keeping track of which variables and rows stand for what."""

"""Estimates risk from a history: each series on its own calendar, then their correlations on common dates."""

"""Brings a convex problem to the standard form that every back end takes."""

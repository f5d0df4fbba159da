"""Solves a plan whose objective or rows depend on which tax lots are sold."""

"""Reads lists of securities, and joins them into one universe."""

"""Finds the file or sheet that holds each table of a book."""

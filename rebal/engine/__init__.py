"""The commands: resolve a book, solve, audit, and put what was found into tables."""

"""A trade list as the file that a broker or a desk takes."""

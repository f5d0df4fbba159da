"""A reader for each kind of table, which lays it out over the universe."""

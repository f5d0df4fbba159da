"""What the tables, headers, settings and symbols of a book may be called."""

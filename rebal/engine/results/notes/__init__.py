"""What a result says in words: its headline, its concerns, and its notes."""

"""What each column of a statement is, where its header does not say."""

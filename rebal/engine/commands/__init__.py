"""One module for each command, from a `Book` to its `Outcome`."""

"""The general solvers, each set up in one place. They are slow to import, so import these modules only when needed."""

"""One call from end to end, for each kind of problem."""

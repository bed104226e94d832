"""A smaller gas network with the same answers, and the way back to the elements of the case."""

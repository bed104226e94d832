"""Systems that are read through the Python package that they belong to."""

"""Other people's solvers, one file each."""

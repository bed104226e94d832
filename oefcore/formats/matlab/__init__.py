"""MATLAB's source and binary files, in which MATPOWER, matgas and MPNG cases come."""

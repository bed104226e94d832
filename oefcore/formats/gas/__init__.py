"""Gas networks from GasLib, GasModels and MPNG."""

"""Several periods: solved as one program, each on its own, or in rolling windows."""

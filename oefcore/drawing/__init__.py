"""Figures of results and sweeps."""

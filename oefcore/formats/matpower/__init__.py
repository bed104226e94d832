"""MATPOWER's files."""

"""Algorithms on top of the models: search, clearing and recovery of exact flows."""

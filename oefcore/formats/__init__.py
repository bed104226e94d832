"""Readers and writers, with a folder for each family of formats."""

"""Preventive N-1 security: the outages that a dispatch must survive, and the rows that make it."""

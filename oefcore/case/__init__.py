"""Typed, frozen tables of a system, their validation and topology."""

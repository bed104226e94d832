"""Rows that are left out of a dispatch until a solution comes near them."""

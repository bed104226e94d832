"""Cone programs as plain data, their builder and its compiled kernels."""

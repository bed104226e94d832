"""LDLᵀ for matrices whose factor has large dense parts, as when line pack ties a day's periods together."""

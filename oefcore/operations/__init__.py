"""Single solves with a meaning: a dispatch of the grid, a clearing of a market, and their prices."""

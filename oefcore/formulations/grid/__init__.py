"""The grid's data in per unit, its blocks of equations, and the network models made of them."""

"""A gas market's optimality (KKT) conditions, and their convex relaxation."""

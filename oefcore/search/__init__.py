"""Branch and bound, over the markets' optimality conditions and over directions and exact flows."""

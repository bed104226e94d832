"""The search for the cheapest gas flow, over directions and exact flows."""

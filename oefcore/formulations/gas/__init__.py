"""The gas networks' scaled data, their equations, and the convex hulls of their flows."""

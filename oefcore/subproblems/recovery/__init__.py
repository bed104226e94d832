"""From cone solutions to points that meet the AC and Weymouth equations."""

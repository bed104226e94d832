"""The search over schedules: a mixed-integer linear master, whose cones and grid enter as cuts."""

"""PyPSA networks, at fixed capacities and with their snapshots as periods."""

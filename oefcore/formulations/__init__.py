"""The equations: one short function for each block of docs/model.md. Nothing here solves."""

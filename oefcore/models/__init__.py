"""The equations: one short function per block. Nothing here knows a solver."""

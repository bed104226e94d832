"""Choosing which units run, around the solve of a system whose schedule is fixed."""

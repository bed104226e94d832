"""The search for the best dispatch under market pricing."""

"""Simulations that check what the manual claims of error rates and of theory. Nothing here is timed."""

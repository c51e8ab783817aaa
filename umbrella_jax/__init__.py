"""Rank tests for ordered groups whose response rises and then falls, in JAX."""

"""Compiled kernels that make and evaluate arrangements, and the means to run them on every core."""

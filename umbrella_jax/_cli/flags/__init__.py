"""The flags of each command. Importing these loads neither NumPy nor JAX, so that `--help` is instant."""

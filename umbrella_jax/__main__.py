"""`python -m umbrella_jax` is the `umbrella-jax` command."""

import sys

from ._cli import main

if __name__ == "__main__":
    sys.exit(main())

"""`python -m otanova`."""

import sys

from otanova.cli import main

if __name__ == "__main__":
    sys.exit(main())

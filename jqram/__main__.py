"""`python -m jqram`."""

import sys

from jqram.cli.main import main

if __name__ == "__main__":
    sys.exit(main())

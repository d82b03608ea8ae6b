"""``python -m ccpstats``."""

import sys

from ccpstats.cli import main

if __name__ == "__main__":
    sys.exit(main())

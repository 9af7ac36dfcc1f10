"""``python -m lifetest``."""

import sys

from lifetest.cli.main import main

if __name__ == "__main__":
    sys.exit(main())

"""`python -m halocline`."""

import sys

from halocline.cli.main import main

if __name__ == "__main__":
    sys.exit(main())

"""`python -m halocline`."""

import sys

from halocline.cli.launch import launch

if __name__ == "__main__":
    sys.exit(launch())

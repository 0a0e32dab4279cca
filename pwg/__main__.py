"""The entry point of `python -m pwg`."""

import sys

from pwg.cli.main import main

if __name__ == "__main__":
    sys.exit(main())

"""`python -m bayeskrig` is the command, for when pip's folder of scripts is not on the PATH."""

import sys

from bayeskrig.cli import main

if __name__ == "__main__":
    sys.exit(main())

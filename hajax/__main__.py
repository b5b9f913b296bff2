"""`python -m hajax` is the `hajax` command."""

import sys

from hajax._cli import main

if __name__ == "__main__":
    sys.exit(main())

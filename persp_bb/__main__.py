"""`python -m persp_bb` is the `persp-bb` program."""

import sys

from persp_bb.cli import main

if __name__ == "__main__":
    sys.exit(main())

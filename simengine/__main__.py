"""`python -m simengine`, which must not import from the working folder any more than `simengine` does."""

import os
import sys

# Importing pathlib could already run a file from there.
if not sys.flags.safe_path and sys.path[0] == os.getcwd():  # noqa: PTH109
    del sys.path[0]

from simengine.cli import main

main()

"""``python -m bayes_vdmfpca`` is the command line."""

import sys

from ._cli import main

if __name__ == "__main__":
    sys.exit(main())

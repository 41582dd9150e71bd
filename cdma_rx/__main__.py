"""Makes ``python -m cdma_rx`` the same as ``cdma-rx``."""

import sys

from cdma_rx.cli import main

if __name__ == "__main__":
    sys.exit(main())

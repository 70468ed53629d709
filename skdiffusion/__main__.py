"""``python -m skdiffusion``."""

import sys

from skdiffusion.app.cli import main

if __name__ == "__main__":
    sys.exit(main())

"""``python -m dqp_plugins.paper.study``."""

import sys

from dqp_plugins.paper.study._command import main

if __name__ == "__main__":
    sys.exit(main())

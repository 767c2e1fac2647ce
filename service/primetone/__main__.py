"""`python -m primetone`."""

import sys

from .cli import main

sys.exit(main())

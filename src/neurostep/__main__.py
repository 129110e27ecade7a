"""`python -m neurostep` is the `neurostep` command."""

import sys

from neurostep.cli.main import main

sys.exit(main())

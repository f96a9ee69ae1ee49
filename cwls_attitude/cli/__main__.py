"""`python -m cwls_attitude.cli`, the same as `cwls-attitude`."""

import sys

from cwls_attitude.cli.main import main

sys.exit(main())

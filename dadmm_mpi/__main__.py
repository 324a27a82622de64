"""`python -m dadmm_mpi` is the `dadmm` command."""

import sys

from dadmm_mpi.cli.main import main

sys.exit(main())

import sys

from projcal.cli import main

sys.exit(main())

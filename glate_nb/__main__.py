import sys

from glate_nb.cli import main

sys.exit(main())

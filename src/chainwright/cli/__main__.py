import sys

from chainwright.cli import main

sys.exit(main())

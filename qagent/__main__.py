import sys

from qagent.cli import main

sys.exit(main())

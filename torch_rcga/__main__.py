import sys

from torch_rcga._cli.main import main

sys.exit(main())

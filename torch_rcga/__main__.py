import sys

from torch_rcga._cli.main import main

if __name__ == "__main__":
    sys.exit(main())

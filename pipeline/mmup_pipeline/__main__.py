"""`python -m mmup_pipeline` is the `mmup` command."""

import sys

from mmup_pipeline.cli import main

if __name__ == "__main__":
    sys.exit(main())

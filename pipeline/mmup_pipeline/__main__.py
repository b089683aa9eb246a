"""`python -m mmup_pipeline` is the `mmup` command."""

from mmup_pipeline.cli.process import main

if __name__ == "__main__":
    main()

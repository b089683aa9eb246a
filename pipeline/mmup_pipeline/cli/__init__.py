"""The `mmup` command: its options, its subcommands and what they print."""

from mmup_pipeline.cli.dispatch import main

__all__ = ["main"]

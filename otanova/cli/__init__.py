"""The command `otanova FORMULA FILE`."""

from otanova.cli.command import main

__all__ = ["main"]

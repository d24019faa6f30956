"""Some tests start a run through the command."""

from cli.conftest import folder, run, start

__all__ = ["folder", "run", "start"]

"""Reports are tested through the command that prints or writes them."""

from cli.conftest import folder, run, start

__all__ = ["folder", "run", "start"]

"""The ``cochain`` command. Sub-commands of higher layers join it through the entry points ``cochain.commands``."""

from cochain.cli.application import main

__all__ = ["main"]

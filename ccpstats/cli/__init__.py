"""The ``ccpstats`` command: a thin layer over `ccp` and `ccp_by`."""

from ccpstats.cli.command import main

__all__ = ["main"]

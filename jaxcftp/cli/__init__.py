"""The `jaxcftp` command."""

from jaxcftp.cli.app import main

__all__ = ["main"]

"""The files that hold results. docs/files.md describes the formats."""

from jaxcftp.storage.atomic import check_writable, replacing
from jaxcftp.storage.outputs import format_of, write
from jaxcftp.storage.table import column_names

__all__ = ["check_writable", "column_names", "format_of", "replacing", "write"]

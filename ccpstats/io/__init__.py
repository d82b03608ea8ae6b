"""Reading a data file: bytes, lines, the header, the rows, then types and times."""

from ccpstats.io.request import Request
from ccpstats.io.table import read_file, read_table

__all__ = ["Request", "read_file", "read_table"]

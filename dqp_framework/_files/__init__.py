"""Tables in and out of files: bytes → grid of text → header and rows → typed columns."""

from dqp_framework._files.reading import as_written, read_table
from dqp_framework._files.writing import write_csv

__all__ = ["as_written", "read_table", "write_csv"]

"""The one reader behind the commands.

A file passes through `source` (bytes), `formats` (rows of text) and `table` (header and body). Then
`samples` reads it in one of the `layouts`, or `matrix` reads it as features by samples. What is ambiguous
raises a ValueError that names the place and the flags that settle it; what was inferred is listed in the
result's `notes`.
"""

from .layouts.base import SampleFile
from .matrix.reader import MatrixFile, read_matrix
from .messages import naming
from .options import ReadOptions
from .samples import read_samples
from .source import MEBIBYTE, choose_encoding, read_bytes

__all__ = [
    "MEBIBYTE",
    "MatrixFile",
    "ReadOptions",
    "SampleFile",
    "choose_encoding",
    "naming",
    "read_bytes",
    "read_matrix",
    "read_samples",
]

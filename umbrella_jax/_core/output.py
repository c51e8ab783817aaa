"""The former place of `umbrella_jax._output`."""

from umbrella_jax._output import (
    FilePath,
    Json,
    Report,
    TableReport,
    atomic_file,
    check_writable,
    frozen,
    jsonable,
    listed,
    printable,
    text_table,
    write_csv,
)

__all__ = [
    "FilePath",
    "Json",
    "Report",
    "TableReport",
    "atomic_file",
    "check_writable",
    "frozen",
    "jsonable",
    "listed",
    "printable",
    "text_table",
    "write_csv",
]

"""Results as text, HTML, JSON and CSV, and the files that they go to."""

from .files import FilePath, atomic_file, check_writable
from .formats import Json, jsonable, listed, printable, text_table, write_csv
from .letters import letter_display
from .report import Report, TableReport, frozen
from .wording import (
    as_further_sentence,
    groups_in_words,
    headed_lines,
    is_floor,
    p_equals,
    percent,
    pvalue_in_words,
    rounded_percent,
    within_blocks,
    wrapped,
)

__all__ = [
    "FilePath",
    "Json",
    "Report",
    "TableReport",
    "as_further_sentence",
    "atomic_file",
    "check_writable",
    "frozen",
    "groups_in_words",
    "headed_lines",
    "is_floor",
    "jsonable",
    "letter_display",
    "listed",
    "p_equals",
    "percent",
    "printable",
    "pvalue_in_words",
    "rounded_percent",
    "text_table",
    "within_blocks",
    "wrapped",
    "write_csv",
]

"""Prints the studies' tables as Markdown, and keeps their misses."""


class Report:
    def __init__(self) -> None:
        self.n_misses = 0

    def header(self, *columns: str) -> None:
        print()
        self.row(*columns)
        self.row("---", *["---:"] * (len(columns) - 1))

    def row(self, *cells: object) -> None:
        print("|", " | ".join(map(str, cells)), "|", flush=True)

    def checked(self, cell: str, holds: bool) -> str:
        """The cell, with a star if what it should show does not hold."""
        self.n_misses += not holds
        return cell if holds else f"{cell}*"

"""What the names and contents of columns and rows suggest about their roles, in files and in frames."""

from __future__ import annotations

import re
import unicodedata
from collections import Counter
from collections.abc import Hashable, Sequence
from itertools import pairwise
from statistics import median

_UNIT = r"(?:\s*[(\[].*[)\]]|[ _.](?:[mµμunp]?[gm](?:[ _./].*)?|ppm|ppb|h|hours|days|level|group))?"
_GROUP = re.compile(
    r"(?:(?:log|ln|nominal|test)(?:10|2)?[ _.(]*)?"
    r"(?:\[.+\]|doses?|dosage|dosis|group|groupe|gruppe|grupo|grp|treatment|trt|condition|level|arm|stage"
    rf"|concentrations?|conc\.?|time|timepoint|day|week|age)\)?{_UNIT}",
    re.IGNORECASE,
)
# What is measured several times, or was matched on purpose; and what merely holds values together.
_SUBJECTS = (
    "subject|subj|animal|mouse|rat|patient|participant|volunteer|individual|donor|litter|dam|pair|block"
)
_VESSELS = "rep|replicate|cage|tank|plate|batch|run|experiment"
# Unlike those above, these are too often the names of groups to be left out of a wide table unasked.
_HOUSING = "aquarium|beaker|chamber|colony|dish|flask|hive|jar|mesocosm|nest|pen|pond|pot|tray|vessel|vial"
# Fewer than `names_blocks` knows, since these stand among features, and dam, lab and run are genes.
_FACTORS = "sex batch plate tissue genotype replicate subject patient donor animal litter block"
_NUMBERING = r"[ _.]?(?:id|no\.?|nr\.?|number|name|code|#)?"
_IDENTIFIER = re.compile(
    r"(?:.*[ _.])?id|#|no\.?|nr\.?|index|unnamed: 0|\.\.\.1|row\.?names"
    rf"|(?:row|obs|observation|case|sample|well|{_SUBJECTS}|{_VESSELS}){_NUMBERING}",
    re.IGNORECASE,
)
_REPLICATE = re.compile(
    r"(?:r|y|rep|replicate|animal|mouse|rat|subject|plate|well|trial|run)[ _.#-]*\d+", re.IGNORECASE
)
_FEATURE = re.compile(
    r"gene|probe|feature|protein|metabolite|transcript|entrez|name$|id(?:_ref)?$", re.IGNORECASE
)
_SUMMARY = re.compile(
    r"(?:(?:grand |sub)?totals?|sum|mean|average|avg|median|sd|stdev|std|sem)[.:]?", re.IGNORECASE
)
# Wider than `_SUMMARY`, for the names of rows, which unlike groups are never called "max" or "mean dose".
_SUMMARY_ROW = re.compile(
    r"%?\s*(?:(?:grand |sub)?totals?|sum|(?:geo)?mean|average|avg|median|s\.?d|st\.? ?dev|std|s\.?e\.?m?"
    r"|standard|variance|cv|rsd|min(?:imum)?|max(?:imum)?|count)\b.*",
    re.IGNORECASE,
)
_CENTRE = re.compile(r"\b(?:mean|average|avg|median)\b")
_SPREAD = re.compile(r"\b(?:sd|st ?dev|std|sem?|stderr|cv|ci|iqr|variance|deviation|err|error)\b")
_TOTAL = re.compile(r"n|.*\b(?:total|exposed|tested|treated|trials|at risk|initial|start|sown|examined)\b.*")
# The rows in which HTSeq and STAR count the reads that belong to no gene.
_COUNTER = re.compile(
    r"(?:__)?(?:no_feature|ambiguous|too_low_aQual|not_aligned|alignment_not_unique)"
    r"|N_(?:unmapped|multimapping|noFeature|ambiguous)"
)
_INVISIBLE = dict.fromkeys(map(ord, "\u200b\u200e\u200f\ufeff"))


def names_groups(name: str) -> bool:
    return bool(_GROUP.fullmatch(name))


def names_groups_or_values(name: str) -> bool:
    """Whether the name is one for groups that is as often given to what was measured."""
    return bool(re.match("time|day|week|age|level|stage", name, re.IGNORECASE))


def names_outcome(cell: str) -> bool:
    return bool(re.fullmatch(r"alive|dead|died|survived|yes|no|\d+ ?/ ?\d+", cell, re.IGNORECASE))


def names_factor(name: str) -> bool:
    """Whether it names anything by which samples are classified."""
    return names_groups(name) or _words(name) in _FACTORS.split()


def names_subjects(name: str) -> bool:
    return bool(re.fullmatch(f"(?:{_SUBJECTS}){_NUMBERING}", _words(name)))


def names_blocks(name: str) -> bool:
    """Whether values with one label in it may be more alike than others."""
    strata = "sex|gender|tissue|genotype|strain|site|cent(?:re|er)|lab|operator|date|day|plot"
    return bool(
        re.fullmatch(f"(?:{_SUBJECTS}|{_VESSELS}|{_HOUSING}|{strata}){_NUMBERING}|(?:.* )?id", _words(name))
    )


def names_units(name: str) -> bool:
    """Whether it names what usually receives one dose as a whole, and may be measured several times."""
    kinds = f"(?!block)(?:{_SUBJECTS}|{_HOUSING}|rep|replicate|cage|tank|plot|well)"
    return bool(re.fullmatch(kinds + _NUMBERING, _words(name)))


def names_censoring(name: str) -> bool:
    words = r"status|events?|cens\w*|observed|qualifier|relation"
    return bool(re.search(rf"\b(?:{words})\b", _words(name))) or names_non_detects(name)


def names_non_detects(name: str) -> bool:
    return bool(re.search(r"\b(?:(?:non|un)?detect\w*|nd|b?l?lo[dq]|b[dlq][lq]|below|left)\b", _words(name)))


def names_bound(cell: str) -> bool:
    return letters_of(cell) in ("<", ">", "<=", ">=", "censored", "nd", "bdl", "blq", "<lod", "<loq")


def names_exclusion(text: str) -> bool:
    words = r"exclu\w+|include|outliers?|(?:in)?valid|omit\w*|discard\w*|flag\w*|contaminat\w+|do not use"
    return bool(re.search(rf"\b(?:{words})\b", _words(text)))


def names_duration(name: str) -> bool:
    return bool(
        re.search(r"\b(?:\w*time|days?|hours?|weeks?|months?|surviv\w+|latency|life ?span)\b", _words(name))
    )


def names_quantities(name: str) -> bool:
    """Whether a column says what each row measures, or of what, so that its rows must not be pooled."""
    kinds = "endpoint|parameter|variable|measure|analyte|assay|gene|target|compound|chemical|substance|drug"
    return bool(re.fullmatch(f"(?:{kinds})(?: name| id)?|(?:.* )?units?", _words(name)))


def names_measurement(name: str) -> bool:
    """Whether it names what is measured, as no group's name does."""
    kinds = "length|weight|mass|height|width|response|value|score|signal|yield|viability|absorbance|od"
    return bool(re.fullmatch(f"(?:(?:body|dry|wet|root|shoot) )?(?:{kinds})", _words(name)))


def names_frequencies(name: str) -> bool:
    return _words(name) in ("n", "count", "freq", "frequency")


def names_identifiers(name: str) -> bool:
    return bool(_IDENTIFIER.fullmatch(name))


def names_group_too(name: str) -> bool:
    """Whether the name of an identifier is also one that groups are given."""
    return name.casefold() in ("experiment", "run", "pair", "individual", "block", "donor", "patient")


def names_features(name: str) -> bool:
    return bool(_FEATURE.match(name))


def names_remarks(name: str) -> bool:
    return name.casefold().removesuffix("s") in ("note", "comment", "remark")


def names_summary(name: str) -> bool:
    return bool(_SUMMARY.fullmatch(name))


def names_summary_row(name: str) -> bool:
    return bool(_SUMMARY_ROW.fullmatch(name))


def names_total(name: str) -> bool:
    """Whether a column may hold the number out of which another counts."""
    return bool(_TOTAL.fullmatch(_words(name)))


def names_counter(name: str) -> bool:
    return bool(_COUNTER.fullmatch(name))


def name_means_and_spreads(names: Sequence[str]) -> list[str]:
    """The names of means and of spreads, as in "A_mean, A_SD" or "A, A_SD", if there are both."""
    words = {name: _words(name) for name in names}
    spreads = [name for name in names if _SPREAD.search(words[name])]
    stems = {_SPREAD.sub("", words[name]).strip() for name in spreads} - {""}
    means = [name for name in names if _CENTRE.search(words[name]) or words[name] in stems]
    return [name for name in names if name in means or name in spreads] if means and spreads else []


def is_missing_label(label: str) -> bool:
    # Narrower than for values: "none" and "-" are usual names of a control group.
    return label in ("", "NA", "N/A", "n/a", "#N/A", "NaN", "nan", "<NA>", "NULL", "#REF!", "#VALUE!")


def is_spreadsheet_error(cell: str) -> bool:
    return bool(re.fullmatch(r"#[A-Z][A-Z/0]+[!?]|Err:\d+", cell))


def tidy_label(label: str) -> str:
    return " ".join(unicodedata.normalize("NFC", label).translate(_INVISIBLE).split())


def letters_of(label: str) -> str:
    """What labels that differ only in case or spaces have in common."""
    return "".join(label.casefold().split())


def _words(name: str) -> str:
    return re.sub(r"[\W_]+", " ", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name)).strip().casefold()


def name_replicates(names: Sequence[str]) -> bool:
    return len(names) > 1 and all(map(_REPLICATE.fullmatch, names))


def are_distinct(cells: Sequence[Hashable]) -> bool:
    return len(set(cells)) == len(cells)


def are_row_numbers(cells: Sequence[str]) -> bool:
    """Whole and rising, as a data frame's index is even after rows were filtered out."""
    whole = all(cell.isdecimal() and len(cell) < 19 for cell in cells)
    return whole and all(int(a) < int(b) for a, b in pairwise(cells))


def count_from_one(names: Sequence[str]) -> bool:
    return list(names) == [str(number + 1) for number in range(len(names))]


def are_alike(own: Sequence[float], others: Sequence[float]) -> bool:
    """Whether two lists of numbers are of much the same size, and both whole or both not."""
    if not (own and others) or all(map(float.is_integer, own)) != all(map(float.is_integer, others)):
        return False
    span = max(others) - min(others)
    return min(others) - span <= median(own) <= max(others) + span


def holds_labels(column: Sequence[Hashable], columns: Sequence[Sequence[Hashable]]) -> bool:
    """Whether a few values repeat in runs or in turn, while another column takes many more."""
    counts = Counter(column)
    in_runs = sum(a != b for a, b in pairwise(column)) == len(counts) - 1
    in_turn = column[len(counts) :] == column[: -len(counts)]
    repeats = len(counts) > 1 and min(counts.values()) > 1
    variety = max(len(set(other)) for other in columns)
    return len(column) >= 6 and (in_runs or in_turn) and repeats and 2 * len(counts) <= variety


def repeat_like_labels(cells: Sequence[Hashable]) -> bool:
    counts = Counter(cell for cell in cells if cell != "")
    return 2 <= len(counts) <= counts.total() / 2

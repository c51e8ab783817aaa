"""Hypotheses in words."""

from __future__ import annotations

from collections.abc import Sequence

from umbrella_jax._core.checks import Alternative, Label

from .base import Statistic
from .chi_square import AnsariBradley, Klotz, LocationScale, Mood
from .downturn import Downturn
from .parametric import AnovaF, MaxContrast


def alternative_in_words(test: Statistic, alternative: Alternative, labels: Sequence[Label]) -> str:
    return "; or ".join(dict.fromkeys(_of_member(member, alternative, labels) for member in test.members))


def _of_member(member: Statistic, alternative: Alternative, labels: Sequence[Label]) -> str:
    if isinstance(member, LocationScale):
        return "the groups differ in location or scale"
    if isinstance(member, AnsariBradley | Mood | Klotz):
        return "the groups differ in scale"
    if isinstance(member, MaxContrast):
        sign = {"greater": "positive", "less": "negative", "two-sided": "not zero (two-sided)"}[alternative]
        return f"some contrast of the group means is {sign}"
    if member.user_function is not None and not isinstance(member, AnovaF):
        data = {"greater": "", "less": " of the negated data", "two-sided": " of the data or their negatives"}
        side = alternative if member.directional else "greater"
        return f"the groups differ so as to raise the statistic{data[side]}"
    if not member.directional:
        return "the groups differ in location"
    greater, less = _shapes(member, labels)
    shape = {"greater": greater, "less": less, "two-sided": f"{greater}, or {less}"}[alternative]
    trends = ", or only rises or only falls" if member.estimates_peak else ""
    return f"the response {shape}{trends}{' (two-sided)' if alternative == 'two-sided' else ''}"


def _shapes(member: Statistic, labels: Sequence[Label]) -> tuple[str, str]:
    """What the response does under "greater", and what under "less"."""
    if isinstance(member, Downturn):
        return "both rises and later falls", "both falls and later rises"
    peak = member.resolved(labels).known_peak(len(labels))
    if peak is None and not member.estimates_peak:
        if member.limit == "joint normal":
            return "follows one of the patterns", "follows one of the patterns upside down"
        return "follows the pattern", "follows the pattern upside down"
    if peak in (0, len(labels) - 1):
        rises, falls = (f"{verb} from {labels[0]} to {labels[-1]}" for verb in ("rises", "falls"))
        return (falls, rises) if peak == 0 else (rises, falls)
    where = "some group" if peak is None else labels[peak]
    return f"rises to a peak at {where} and then falls", f"falls to a trough at {where} and then rises"

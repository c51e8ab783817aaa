"""The command `test`: a result for each endpoint and each subset of a file."""

from __future__ import annotations

from argparse import Namespace
from dataclasses import dataclass, replace
from functools import partial
from types import ModuleType
from typing import TYPE_CHECKING

import numpy as np

from umbrella_jax._cli.file_options import read_options
from umbrella_jax._cli.output import check_destinations, emit, note
from umbrella_jax._core.checks import check_probability
from umbrella_jax._output import Json, TableReport, printable
from umbrella_jax._statistics import LinearRank, Statistic

from .arguments import blocking, checked_order, chosen_statistic, given, note_second_control

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from umbrella_jax import EffectiveDoseResult, HomogeneityResult, PairwiseResult, PeakResult
    from umbrella_jax._data.files import SampleFile

_MOST_PANELS = 24
_TABLE_FIELDS = (
    "test alternative labels sizes n_missing method statistic pvalue pvalue_error n_resamples zscore df peak "
    "direction"
)
_SUMMARY_FIELDS = ("n_individuals", "unit_summary", "n_censored", "censoring", "proportion")
# Each of these has a counterpart with Gehan's scores.
_TESTS_OF_RANKS = ("chen-wolfe", "mack-wolfe", "jonckheere")


@dataclass(frozen=True)
class _Analysis:
    """The test of one data set, and what was asked to follow it."""

    file: SampleFile
    result: HomogeneityResult
    locate_peak: PeakResult | None
    effective_dose: EffectiveDoseResult | None
    pairwise: PairwiseResult | None
    alpha: float
    has_sentences: bool
    companions: dict[str, object]  # the verbs' arguments about units and censoring

    def further(self) -> dict[str, PeakResult | EffectiveDoseResult | PairwiseResult]:
        results = {name: getattr(self, name) for name in ("locate_peak", "effective_dose", "pairwise")}
        return {name: result for name, result in results.items() if result is not None}

    def summary(self) -> dict[str, Json]:
        assert self.result.summary is not None
        return self.result.summary.to_dict()

    def sentences(self) -> dict[str, str]:
        """The findings for a paper, as the field that they take if they were asked for."""
        if not self.has_sentences:
            return {}
        subset = _subset(self.file)
        endpoint = (self.file.value_name or "the response") + (f" ({subset})" if subset else "")
        further = [result.sentence(endpoint) for result in self.further().values()]
        return {"sentence": printable(" ".join([self.result.sentence(endpoint, self.alpha), *further]))}

    def text(self, is_named: bool) -> str:
        heading = f"{_name(self.file)}\n" if is_named and _name(self.file) else ""
        reports = map(repr, [self.result, self.result.summary, *self.further().values()])
        return heading + "\n\n".join([*reports, *self.sentences().values()])

    def to_dict(self, is_named: bool) -> dict[str, Json]:
        names = {"endpoint": self.file.value_name, "subset": self.file.subset} if is_named else {}
        further = {key: result.to_dict() for key, result in self.further().items()}
        return {**names, **self.result.to_dict(), "summary": self.summary(), **further, **self.sentences()}

    def row(self) -> dict[str, object]:
        fields = self.result.to_dict()
        results = {name: fields[name] for name in _TABLE_FIELDS.split()}
        if self.file.blocks is not None:
            results |= {name: fields[name] for name in ("n_blocks", "block_weights")}
        if peak := self.locate_peak:
            results |= {"peak_confidence_set": list(peak.confidence_set), "downturn_pvalue": peak.pvalue}
        if dose := self.effective_dose:
            results |= {name: getattr(dose, name) for name in ("lowest_effective", "highest_without_effect")}
        if self.pairwise and (letters := self.pairwise.letters):
            results["letters"] = list(letters.values())
        elif self.pairwise:
            pairs, apart = zip(self.pairwise.first, self.pairwise.second), set(self.pairwise.not_compared)
            results["pairwise_pvalues"] = [
                f"{second} vs {first}: {'not compared' if (first, second) in apart else f'{p:.4g}'}"
                for (first, second), p in zip(pairs, self.pairwise.pvalue)
            ]
        results |= self.sentences()
        summary = self.summary()
        results |= {name: summary[name] for name in _SUMMARY_FIELDS if summary[name] is not None}
        further = (caution for result in self.further().values() for caution in result.cautions)
        results["cautions"] = [*self.result.cautions_at(self.alpha), *further]
        results = {k: "; ".join(map(str, v)) if isinstance(v, list) else v for k, v in results.items()}
        # A --by column may be called "test" or "method" too.
        taken = {"endpoint", *results}
        subset = {f"by {name}" if name in taken else name: value for name, value in self.file.subset.items()}
        return {"endpoint": self.file.value_name, **subset, **results}

    def draw(self, plots: ModuleType, log_dose: bool, ax: Axes) -> None:
        file = self.file
        plots.groups(
            file.values,
            self.result,
            peak=self.locate_peak,
            pairwise=self.pairwise,
            effective_dose=self.effective_dose,
            log_dose=log_dose,
            groups=file.groups,
            blocks=file.blocks,
            alpha=self.alpha,
            ax=ax,
            **self.companions,
        )


@dataclass(frozen=True, repr=False)
class _Table(TableReport):
    analyses: list[_Analysis]

    def _columns(self) -> dict[str, list[object]]:
        rows = [analysis.row() for analysis in self.analyses]
        names = dict.fromkeys(name for row in rows for name in row)
        return {name: [row.get(name) for row in rows] for name in names}


def test(args: Namespace) -> None:
    from umbrella_jax._data.files import naming, read_samples

    check_destinations(args)
    statistic, files = chosen_statistic(args, args.peak), read_samples(args.file, read_options(args))
    if args.plot is not None and len(files) > _MOST_PANELS:
        raise ValueError(
            f"--plot draws up to {_MOST_PANELS} results, not {len(files)}. Choose some with --where."
        )
    for remark in files[0].notes:
        note(remark)
    if len(files) > 1:
        note(f"The p-values are not adjusted for there being {len(files)} results.")
    analyses = []
    for file in files:
        with naming(_name(file) if len(files) > 1 else ""):
            analyses.append(_analyse(file, statistic, args))
    if statistic.directional or any(analysis.further() for analysis in analyses):
        note_second_control(analyses[0].result.labels)

    # With --by the output has one form, however many subsets there happen to be.
    are_several = len(files) > 1 or bool(args.by)
    is_named = are_several or bool(args.value or args.count)

    def fields() -> dict[str, Json]:
        results = [analysis.to_dict(is_named) for analysis in analyses]
        return {"results": results} if are_several else results[0]

    emit(
        args,
        lambda: "\n\n".join(analysis.text(is_named) for analysis in analyses),
        fields,
        table=_Table(analyses),
        draw=lambda plots, ax: _draw(analyses, plots, ax, args.log_dose),
    )


def _analyse(file: SampleFile, statistic: Statistic, args: Namespace) -> _Analysis:
    import umbrella_jax as uj

    pairs = given(
        control=args.control,
        alternative=args.pairwise_alternative,
        test=args.pairwise_test,
        adjust=args.pairwise_adjust,
    )
    seeks_dose = args.effective_dose or args.procedure is not None
    orders_pairs = args.control is None and args.pairwise_alternative in ("greater", "less")
    order = checked_order(
        file, args, order_matters=statistic.directional or args.locate_peak or seeks_dose or orders_pairs
    )
    if seeks_dose and args.control in order[1:]:
        raise ValueError(
            f"The effective dose is found against the first group, {order[0]!r}, and not against "
            f"--control {args.control}. Put the control first with --order, or use --drop-groups."
        )
    alpha, level = _levels(args)
    shared = given(groups=file.groups, order=order, seed=args.seed, n_resamples=args.resamples)
    companions = given(units=file.units, unit_summary=args.unit_summary)
    if file.censored is not None:
        companions |= {"censored": file.censored, "censoring": file.censoring}
        statistic = _for_bounds(statistic, file, order, args)
    shared |= blocking(file.blocks, args) | companions
    sided = shared | {"alternative": args.alternative}

    result = uj.homogeneity_test(file.values, statistic, method=args.method, far_tail=args.far_tail, **sided)
    peak = dose = comparisons = None
    if args.locate_peak:
        peak = uj.locate_peak(file.values, confidence_level=level, **sided)
        if (result.leader or result.test).estimates_peak:
            # One report has one peak. The test's own estimate is the rougher, and has no confidence set.
            result = replace(
                result, peak=peak.peak if peak.direction == result.direction else None, tied_peaks=()
            )
    if seeks_dose:
        procedure = given(procedure=args.procedure)
        dose = uj.effective_dose(file.values, alpha=alpha, method=args.method, **procedure, **sided)
    if args.pairwise or pairs:
        pairs |= {"method": args.method} if args.pairwise_adjust == "max-t" else {}
        if file.censored is not None and statistic.censored_scores == "logrank":
            pairs["scores"] = "logrank"
        comparisons = uj.pairwise(file.values, confidence_level=level, **pairs, **shared)

    # The reader has dropped the missing values, so the verbs saw none.
    return _Analysis(
        file,
        replace(result, n_missing=file.n_missing),
        peak and replace(peak, n_missing=file.n_missing),
        dose and replace(dose, n_missing=file.n_missing),
        comparisons and replace(comparisons, n_missing=file.n_missing),
        alpha,
        args.sentence,
        companions,
    )


def _for_bounds(statistic: Statistic, file: SampleFile, order: tuple[str, ...], args: Namespace) -> Statistic:
    """Gehan's test by default, and in place of a test of ranks that the bounds leave unknown."""
    from umbrella_jax._analysis.question import bounds_lie_beyond

    names = [name for name, _ in args.statistic or ()]
    is_replaceable = len(names) == 1 and names[0] in _TESTS_OF_RANKS
    if names and (
        not is_replaceable or bounds_lie_beyond(np.asarray(file.values), file.censored, file.censoring)
    ):
        return statistic
    if names:
        note(
            "Censored values cannot be ranked, so Gehan's test of the same shape is used in "
            f"place of {names[0]}."
        )
    peak = statistic.resolved(order).known_peak(len(order))
    return LinearRank("gehan", peak=None if peak is None else order[peak])


def _levels(args: Namespace) -> tuple[float, float]:
    """The level of significance and that of confidence, from whichever was given."""
    if args.alpha is None:
        level = check_probability("confidence_level", args.confidence_level)
        return round(1 - level, 15), level
    alpha = check_probability("alpha", args.alpha)
    return alpha, 1 - alpha


def _subset(file: SampleFile) -> str:
    return ", ".join(f"{name} = {value}" for name, value in file.subset.items())


def _name(file: SampleFile) -> str:
    return printable(", ".join(filter(None, [file.value_name, _subset(file)])))


def _draw(analyses: list[_Analysis], plots: ModuleType, ax: Axes, log_dose: bool) -> None:
    from umbrella_jax.plots._command import Panel, draw_panels

    draw_panels(
        ax,
        [
            Panel(
                partial(own.draw, plots, log_dose),
                own.file.group_name,
                own.file.value_name,
                _subset(own.file),
            )
            for own in analyses
        ],
    )

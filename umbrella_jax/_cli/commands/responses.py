"""The command `test`: a result for each endpoint and each subset of a file."""

from __future__ import annotations

import math
from argparse import Namespace
from dataclasses import dataclass, replace
from types import ModuleType
from typing import TYPE_CHECKING

from umbrella_jax._cli.file_options import read_options
from umbrella_jax._cli.output import check_destinations, emit, note
from umbrella_jax._core.checks import check_probability
from umbrella_jax._output import Json, TableReport, printable
from umbrella_jax._statistics import Statistic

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

    def further(self) -> dict[str, PeakResult | EffectiveDoseResult | PairwiseResult]:
        results = {name: getattr(self, name) for name in ("locate_peak", "effective_dose", "pairwise")}
        return {name: result for name, result in results.items() if result is not None}

    def sentences(self) -> dict[str, str]:
        """The findings for a paper, as the field that they take if they were asked for."""
        if not self.has_sentences:
            return {}
        subset = ", ".join(f"{name} = {value}" for name, value in self.file.subset.items())
        endpoint = (self.file.value_name or "the response") + (f" ({subset})" if subset else "")
        further = [result.sentence(endpoint) for result in self.further().values()]
        return {"sentence": printable(" ".join([self.result.sentence(endpoint, self.alpha), *further]))}

    def text(self, is_named: bool) -> str:
        heading = f"{_name(self.file)}\n" if is_named and _name(self.file) else ""
        reports = map(repr, [self.result, *self.further().values()])
        return heading + "\n\n".join([*reports, *self.sentences().values()])

    def to_dict(self, is_named: bool) -> dict[str, Json]:
        names = {"endpoint": self.file.value_name, "subset": self.file.subset} if is_named else {}
        further = {key: result.to_dict() for key, result in self.further().items()}
        return {**names, **self.result.to_dict(), **further, **self.sentences()}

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
            pairs = zip(self.pairwise.first, self.pairwise.second, self.pairwise.pvalue)
            results["pairwise_pvalues"] = [f"{second} vs {first}: {p:.4g}" for first, second, p in pairs]
        results |= self.sentences()
        results = {k: "; ".join(map(str, v)) if isinstance(v, list) else v for k, v in results.items()}
        # A --by column may be called "test" or "method" too.
        taken = {"endpoint", *results}
        subset = {f"by {name}" if name in taken else name: value for name, value in self.file.subset.items()}
        return {"endpoint": self.file.value_name, **subset, **results}

    def draw(self, plots: ModuleType, ax: Axes, log_dose: bool) -> None:
        from umbrella_jax.plots._canvas import LITERAL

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
            ax=ax,
        )
        for label, name in ((ax.xaxis.label, file.group_name), (ax.yaxis.label, _name(file))):
            label.set(text=printable(name)[:60] or label.get_text(), **LITERAL)


@dataclass(frozen=True, repr=False)
class _Table(TableReport):
    analyses: list[_Analysis]

    def _columns(self) -> dict[str, list[object]]:
        rows = [analysis.row() for analysis in self.analyses]
        return {name: [row[name] for row in rows] for name in rows[0]}


def test(args: Namespace) -> None:
    from umbrella_jax._data.files import read_samples
    from umbrella_jax._data.files.messages import naming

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
    doses = [analysis.effective_dose for analysis in analyses]
    if args.alternative != "two-sided" and any(dose and dose.lowest_effective is None for dose in doses):
        note(
            f"The effective dose was sought only as a {'rise' if args.alternative == 'greater' else 'fall'}; "
            "--alternative chooses the side."
        )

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
    shared |= blocking(file.blocks, args)
    sided = shared | {"alternative": args.alternative}

    result = uj.homogeneity_test(file.values, statistic, method=args.method, far_tail=args.far_tail, **sided)
    peak = dose = comparisons = None
    if args.locate_peak:
        peak = uj.locate_peak(file.values, confidence_level=level, **sided)
    if seeks_dose:
        procedure = given(procedure=args.procedure)
        dose = uj.effective_dose(file.values, alpha=alpha, method=args.method, **procedure, **sided)
    if args.pairwise or pairs:
        pairs |= {"method": args.method} if args.pairwise_adjust == "max-t" else {}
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
    )


def _levels(args: Namespace) -> tuple[float, float]:
    """The level of significance and that of confidence, from whichever was given."""
    if args.alpha is None:
        level = check_probability("confidence_level", args.confidence_level)
        return round(1 - level, 15), level
    alpha = check_probability("alpha", args.alpha)
    return alpha, 1 - alpha


def _name(file: SampleFile) -> str:
    parts = [file.value_name, *(f"{name} = {value}" for name, value in file.subset.items())]
    return printable(", ".join(filter(None, parts)))


def _draw(analyses: list[_Analysis], plots: ModuleType, ax: Axes, log_dose: bool) -> None:
    """Several results share the figure, each in a panel of the size that one would have."""
    from umbrella_jax.plots._canvas import split

    n_columns = math.ceil(math.sqrt(len(analyses)))
    inches = 3.5 * n_columns, 3.6 * math.ceil(len(analyses) / n_columns)
    for analysis, panel in zip(
        analyses, split(ax, len(analyses), n_columns, inches) if len(analyses) > 1 else [ax]
    ):
        analysis.draw(plots, panel, log_dose)

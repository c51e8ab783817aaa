"""From parsed flags to the arguments of the verbs."""

from __future__ import annotations

from argparse import Namespace
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from umbrella_jax._cli.catalogue import check_known, make_statistic, statistic_options
from umbrella_jax._cli.output import note
from umbrella_jax._core.checks import Label
from umbrella_jax._statistics import MaxOf, Statistic

if TYPE_CHECKING:
    from umbrella_jax._data.files import MatrixFile, SampleFile


def chosen_statistic(args: Namespace, peak: Label) -> Statistic:
    """With several statistics, each takes those of the options that it has."""
    chosen = args.statistic or [("chen-wolfe" if peak is None else "mack-wolfe", {})]
    names = [name for name, _ in chosen]
    if len(dict(args.option)) < len(set(map(repr, args.option))):
        raise ValueError(
            "An --option has two values. Put each after its statistic: --statistic 'goyal-kumar c=3 d=3'."
        )
    options = dict(args.option) | given(peak=peak)
    known = dict.fromkeys(key for name in names for key in statistic_options(name))
    if peak is not None and "peak" not in known:
        raise ValueError(
            f"{' and '.join(names)} takes no --peak. Leave it out, or use --statistic mack-wolfe."
        )
    for key in options:
        check_known(f"option of {' or '.join(names)}", key, known)
    members = [
        make_statistic(name, {k: v for k, v in options.items() if k in statistic_options(name)} | own)
        for name, own in chosen
    ]
    if len(set(members)) < len(members):
        raise ValueError(
            "A --statistic is given twice, and --option applies to both. "
            "Put each one's options after its name: --statistic 'goyal-kumar c=3 d=3'."
        )
    return MaxOf(*members) if len(members) > 1 else members[0]


def checked_order(file: SampleFile | MatrixFile, args: Namespace, *, order_matters: bool) -> tuple[str, ...]:
    """The file's groups from first to last. This is the verbs' own check, but its advice names flags."""
    from umbrella_jax._data.advice import FLAGS
    from umbrella_jax._data.groups.order import settle_order
    from umbrella_jax._data.inputs.grouping import group_indices

    if file.order is None:
        return group_indices(file.groups, None, order_matters=order_matters, wording=FLAGS)[1]
    if args.order is None:
        settle_order(file.order, None, listing="columns", order_matters=order_matters, wording=FLAGS)
    return file.order


def note_second_control(order: Sequence[Label]) -> None:
    from umbrella_jax._data.groups.doses import CONTROL, read_doses

    controls = [label for label, dose in zip(order, read_doses(order)) if dose == CONTROL]
    if 1 < len(controls) < len(order):
        note(
            f"{controls[1]!r} is tested as a dose after {controls[0]!r}. If both are controls, "
            "leave one out with --drop-groups."
        )


def blocking(blocks: list[str] | float | None, args: Namespace) -> dict[str, Any]:
    """The verbs' arguments for these blocks: their labels, or their number."""
    if args.block_weights and blocks is None:
        raise ValueError("--block-weights applies only with --blocks.")
    return given(blocks=blocks, block_weights=args.block_weights)


def given(**options: object) -> dict[str, Any]:
    """The options that were set, so that the verb's own defaults hold for the others."""
    return {name: value for name, value in options.items() if value is not None}

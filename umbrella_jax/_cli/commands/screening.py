"""The command `screen`."""

from __future__ import annotations

from argparse import Namespace

from umbrella_jax._cli.file_options import read_options
from umbrella_jax._cli.output import check_destinations, emit, note

from .arguments import blocking, checked_order, chosen_statistic


def screen(args: Namespace) -> None:
    from umbrella_jax import screen as screen_matrix
    from umbrella_jax._data.files import read_matrix

    check_destinations(args)
    if args.normalize and args.size_factors:
        raise ValueError(
            "--normalize estimates the size factors that --size-factors gives. Pass only one of them."
        )
    statistic, file = chosen_statistic(args, args.peak), read_matrix(args.file, read_options(args))
    for remark in file.notes:
        note(remark)
    if file.n_missing:
        note(f"{file.n_missing:,} missing values were left out; n_used counts each feature's values.")
    result = screen_matrix(
        file.values,
        statistic,
        groups=file.groups,
        features=file.features,
        order=checked_order(file, args, order_matters=statistic.directional),
        alternative=args.alternative,
        method=args.method,
        adjust=args.adjust,
        normalize=args.normalize if file.size_factors is None else file.size_factors,
        units=file.units,
        unit_summary=args.unit_summary or "rank",
        n_resamples=args.resamples,
        seed=args.seed,
        progress=not args.quiet,
        **blocking(file.blocks, args),
    )
    for step in result.normalize_steps:
        note(step)
    args.output = args.output or "-"
    emit(
        args,
        result.__repr__,
        lambda: result.to_dict() | {"n_missing": file.n_missing},
        table=result,
        draw=lambda plots, ax: plots.screen_summary(result, ax=ax),
    )

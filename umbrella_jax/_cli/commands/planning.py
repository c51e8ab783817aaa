"""The commands that need no data: `power`, `critical-value`, `sample-size` and the like."""

from __future__ import annotations

from argparse import Namespace
from typing import TYPE_CHECKING

from umbrella_jax._cli.catalogue import is_effective_dose, make_distribution, make_effective_dose
from umbrella_jax._cli.output import check_destinations, emit
from umbrella_jax._output import jsonable, listed

from .arguments import blocking, chosen_statistic, given

if TYPE_CHECKING:
    from umbrella_jax._designs.design import Design
    from umbrella_jax._planning.power.columns import Test


def power(args: Namespace) -> None:
    from umbrella_jax import power as simulate_power
    from umbrella_jax._cli.study_file import read_study

    check_destinations(args, can_typeset=True)
    study = read_study(args.file, allow_code=args.allow_code) | given(
        n_simulations=args.simulations, target_error=args.target_error, seed=args.seed
    )
    if args.plot is not None:
        from umbrella_jax.plots._command import check_drawable

        check_drawable(study["designs"])
    result = simulate_power(**study, checkpoint=args.checkpoint, progress=not args.quiet)
    emit(
        args,
        result.to_text,
        result.to_dict,
        table=result,
        draw=lambda plots, ax: plots.power_curves(result, ax=ax),
        typeset={".tex": result.to_latex, ".md": result.to_markdown},
    )


def critical_value(args: Namespace) -> None:
    from umbrella_jax._analysis.null_distribution import critical_value_in_words, null_distribution

    check_destinations(args)
    options = given(method=args.method, n_resamples=args.resamples, seed=args.seed)
    null = null_distribution(
        chosen_statistic(args, _index(args.peak)), args.sizes, **options, **blocking(args.blocks, args)
    )
    rows = [
        {"alpha": alpha, "critical_value": float(critical), "attained_alpha": critical.attained_alpha}
        for alpha, critical in zip(args.alpha, map(null.critical_value, args.alpha))
    ]
    blocks = f" in each of {null.n_blocks:,} blocks" if null.n_blocks else ""
    heading = f"{null.test} for sizes {listed(args.sizes if blocks else null.sizes)}{blocks} ({null.method})"

    emit(
        args,
        lambda: "\n  ".join([heading, *(critical_value_in_words(null, alpha) for alpha in args.alpha)]),
        lambda: null.to_dict() | {"critical_values": jsonable(rows)},
        draw=lambda plots, ax: plots.null_distribution(null, alpha=args.alpha, ax=ax),
    )


def sample_size(args: Namespace) -> None:
    from umbrella_jax import sample_size as find_sample_size

    design = _design(args, "shares", 1 if args.blocks else None)
    options = given(alternative=args.alternative, method=args.method, seed=args.seed)
    options |= given(n_simulations=args.simulations, max_total=args.max_total)
    result = find_sample_size(_planned_test(args), design, args.power, args.alpha, **options)
    emit(args, result.__repr__, result.to_dict)


def detectable_effect(args: Namespace) -> None:
    from umbrella_jax import detectable_effect as find_effect

    options = given(
        alternative=args.alternative, method=args.method, seed=args.seed, n_simulations=args.simulations
    )
    result = find_effect(
        _planned_test(args), _design(args, "sizes", args.blocks), args.power, args.alpha, **options
    )
    emit(args, result.__repr__, result.to_dict)


def _design(args: Namespace, sizes_flag: str, blocks: float | None) -> Design:
    from umbrella_jax._designs.design import Design

    errors = make_distribution(args.distribution, dict(args.parameter))
    if not (args.locations or args.scales or len(errors.members) > 1):
        raise ValueError("Pass --locations or --scales: the effect that the study should detect.")
    sizes = getattr(args, sizes_flag) or [1]
    lists = {"--locations": args.locations, "--scales": args.scales, f"--{sizes_flag}": sizes[1:] and sizes}
    if len({len(numbers) for numbers in lists.values() if numbers}) > 1:
        found = ", ".join(f"{flag} has {len(numbers)}" for flag, numbers in lists.items() if numbers)
        raise ValueError(f"The lengths differ: {found}. Give one number per group.")
    return Design(
        sizes if sizes[1:] else sizes[0],
        distribution=errors,
        **given(locations=args.locations, scales=args.scales, resolution=args.resolution),
        **given(unit_size=args.unit_size, icc=args.icc),
        **blocking(blocks, args),
    )


def _planned_test(args: Namespace) -> Test:
    searches = [options for name, options in args.statistic or [] if is_effective_dose(name)]
    if not searches:
        return chosen_statistic(args, _index(args.peak))
    if len(args.statistic) > 1 or args.peak is not None:
        raise ValueError("--statistic effective-dose takes no other --statistic, and no --peak.")
    return make_effective_dose(dict(args.option) | searches[0])


def reproduce(args: Namespace) -> int:
    from umbrella_jax._reproduce import reproduce as recompute

    check_destinations(args)
    result = recompute(args.paper, seed=args.seed, progress=not args.quiet)
    emit(args, result.summary if args.summary else result.to_text, result.to_dict, table=result)
    return int(not result.passed)


def _index(peak: str | None) -> int | str | None:
    return int(peak) if peak is not None and peak.isdecimal() else peak

"""Designs as the columns of a table, and as short labels."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from umbrella_jax._designs.design import Design, count_observations, of_individuals
from umbrella_jax._output import listed


def design_columns(designs: Sequence[Design]) -> dict[str, list[object]]:
    """All that states the designs. Blocks and units have columns only if some design has them."""
    columns: dict[str, list[object]] = {
        "distribution": [str(of_individuals(d.distribution)) for d in designs]
    }
    for name in ("sizes", "locations", "scales"):
        columns[name] = [listed(getattr(design, name)) for design in designs]
    if has_blocks(designs):
        columns["blocks"] = [design.blocks for design in designs]
        columns["block_weights"] = [design.blocks and design.block_weights for design in designs]
    if has_units(designs):
        columns |= {name: [getattr(design, name) for design in designs] for name in ("unit_size", "icc")}
    return columns | {"resolution": [design.resolution for design in designs]}


def has_blocks(designs: Sequence[Design]) -> bool:
    return any(design.blocks is not None for design in designs)


def has_units(designs: Sequence[Design]) -> bool:
    return any((design.unit_size, design.icc) != (1, 0) for design in designs)


def numeric_columns(designs: Sequence[Design]) -> dict[str, list[float]]:
    """What a power is usually plotted against."""
    totals = list(map(count_observations, designs))
    return {
        "n_groups": [design.n_groups for design in designs],
        "total": list(totals),
        "size": [total / design.n_groups for total, design in zip(totals, designs)],
        "effect": [float(f"{np.ptp(design.locations):.12g}") for design in designs],
    }


def telling_columns(designs: Sequence[Design]) -> dict[str, list[str]]:
    """Only the columns in which the designs differ; or if there is none, the sizes and the locations."""
    columns = design_columns(designs)
    if len({design.cells for design in designs}) > 1:
        columns["sizes"] = [
            " / ".join(map(listed, design.cells or ())) if len(set(design.cells or ())) > 1 else sizes
            for design, sizes in zip(designs, columns["sizes"])
        ]
    # Equal scales of designs with different numbers of groups are no difference.
    columns["scales"] = [listed(d.scales[:1] if len(set(d.scales)) == 1 else d.scales) for d in designs]
    if len(set(columns.get("block_weights", ())) - {None}) == 1:
        del columns["block_weights"]
    names = [name for name, values in columns.items() if len(set(values)) > 1] or ["sizes", "locations"]
    return {
        name.replace("_", " "): ["none" if value is None else str(value) for value in columns[name]]
        for name in names
    }


def short_labels(designs: Sequence[Design]) -> tuple[str, ...]:
    """What sets each design apart from the others, such as "logistic, n = 10"."""
    columns = telling_columns(designs)
    are_balanced = all(len(set(d.sizes)) == 1 and len(set(d.cells or ())) <= 1 for d in designs)
    is_count_told = "locations" in columns or len({design.n_groups for design in designs}) == 1

    def in_words(name: str, value: str) -> str:
        if name == "sizes" and are_balanced and is_count_told:
            return f"n = {value.split()[0]}"
        return value if name == "distribution" else f"{name} {value}"

    return tuple(", ".join(map(in_words, columns, row)) for row in zip(*columns.values()))

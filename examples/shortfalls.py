"""How far each test falls short of the best single test, from the table of `combining.toml`.

umbrella-jax power examples/combining.toml --json | python examples/shortfalls.py
"""

import json
import sys

import numpy as np

table = json.load(sys.stdin)
points = 100 * np.array(table["power"])
is_single = np.array([not statistic.startswith("MaxOf") for statistic in table["statistics"]])
shortfalls = points[:, is_single].max(axis=1, keepdims=True) - points
tails = np.array([design["distribution"].partition("(")[0] for design in table["designs"]])
names = list(dict.fromkeys(tails))

print("| Test | Worst shortfall | Mean shortfall | Cells within 5 |", " | ".join(names), "|")
print("| --- |" + " ---: |" * (3 + len(names)))
for t in np.argsort(shortfalls.max(axis=0)):
    short = shortfalls[:, t]
    summary = [
        table["statistic_names"][t],
        f"{short.max():.1f}",
        f"{short.mean():.1f}",
        str((short <= 5).sum()),
    ]
    print("|", " | ".join(summary + [f"{points[tails == name, t].mean():.0f}" for name in names]), "|")

"""Checks what import-linter's contracts cannot: no module is in a circle of imports, and a package is entered
only through the modules that `[tool.interfaces]` in pyproject.toml lists for it.

Imports inside functions and those for type checking count too.
"""

import graphlib
import sys
import tomllib
from collections.abc import Iterator
from pathlib import Path

import grimp

PACKAGE = "umbrella_jax"
# Each module with those that it imports, named from within the package.
Imports = dict[str, set[str]]


def read_imports() -> Imports:
    graph = grimp.build_graph(PACKAGE, cache_dir=None)
    inner = {module: module.removeprefix(f"{PACKAGE}.") for module in graph.modules - {PACKAGE}}
    return {
        name: {inner[target] for target in graph.find_modules_directly_imported_by(module) - {PACKAGE}}
        for module, name in inner.items()
    }


def circles(imports: Imports) -> Iterator[str]:
    remaining = {module: set(targets) for module, targets in imports.items()}
    while True:
        try:
            graphlib.TopologicalSorter(remaining).prepare()
        except graphlib.CycleError as error:
            circle = error.args[1][::-1]
            remaining[circle[0]].remove(circle[1])
            yield f"A circle of imports: {' -> '.join(circle)}"
        else:
            return


def breaches(imports: Imports, interfaces: dict[str, list[str]]) -> Iterator[str]:
    listed = {f"{package}.{module}" for package, modules in interfaces.items() for module in modules}
    used = set()
    for module, targets in sorted(imports.items()):
        for target in sorted(targets):
            package, _, inner = target.partition(".")
            if inner and package != module.partition(".")[0]:
                used.add(target)
                if target not in listed:
                    yield f"{module} imports {target}, which is not in the interface of {package}"
    for module in sorted(listed - used):
        yield f"{module} is in an interface, but no other package imports it"


if __name__ == "__main__":
    settings = tomllib.loads((Path(__file__).parent.parent / "pyproject.toml").read_text(encoding="utf-8"))
    found = read_imports()
    faults = [*circles(found), *breaches(found, settings["tool"]["interfaces"])]
    sys.exit("\n".join(faults) or 0)

"""A page for each public name, which autodoc fills from its docstring, and links to it from every page."""

import ast
import doctest
import inspect
import re
import symtable
import sys

from docutils import nodes
from sphinx import addnodes

import umbrella_jax as uj

_SECTIONS = "Functions on data", "Functions on designs", "Statistics", "Designs", "Plots", "Results"
_PUBLIC = {name: getattr(uj, name) for name in uj.__all__ if name != "plots"}
_PUBLIC |= {f"plots.{name}": getattr(uj.plots, name) for name in uj.plots.__all__}
_NAME_OR_CALL = re.compile(r"(?:uj\.)?([\w.]+)(?:\(.*\))?", re.DOTALL)
_SEE_ALSO = re.compile(r"    ([\w.]+(?:, [\w.]+)*): (.*)")
# Authors, and then a year in brackets.
_STARTS_REFERENCE = re.compile(r"    [A-Z][^()]*\(\d{4}\)")


def _section(name, value):
    if name.startswith("plots."):
        return "Plots"
    if not isinstance(value, type):
        return "Functions on designs" if "._planning." in value.__module__ else "Functions on data"
    if issubclass(value, uj.Statistic) or name in ("Calibrated", "EffectiveDose"):
        return "Statistics"
    return "Results" if hasattr(value, "to_dict") and value is not uj.Design else "Designs"


def _page(name, value):
    module, _, last = f"umbrella_jax.{name}".rpartition(".")
    if not isinstance(value, type):
        body = f".. autofunction:: {last}"
    elif _section(name, value) == "Results":
        # Nobody builds a result, so its constructor is left out.
        body = f".. autoclass:: {last}()\n   :members:\n   :inherited-members:"
    elif value is uj.Design:
        body = f".. autoclass:: {last}\n   :members:"
    else:
        # The other methods of statistics and distributions are the engine's.
        body = f".. autoclass:: {last}" + ("\n   :special-members: __call__" if value is uj.Statistic else "")
    return f"{name}\n{'=' * len(name)}\n\n.. currentmodule:: {module}\n\n{body}\n"


def _write_pages(app):
    folder = app.srcdir / "docs" / "api"
    folder.mkdir(exist_ok=True)
    for stale in folder.glob("*.rst"):
        stale.unlink()
    for name, value in _PUBLIC.items():
        (folder / f"{name}.rst").write_text(_page(name, value), encoding="utf-8")


def index_of_names():
    """As Markdown: for each kind of name a table, with the first sentences of the docstrings."""
    lines = []
    for section in _SECTIONS:
        names = [name for name, value in _PUBLIC.items() if _section(name, value) == section]
        lines += ["", f"## {section}", "", "| Name | Summary |", "| --- | --- |"]
        for name in names:
            summary = inspect.getdoc(_PUBLIC[name]).partition("\n")[0]
            lines.append(f"| `{name}` | {_escaped(summary)} |")
        lines += ["", "```{toctree}", ":hidden:", "", *(f"api/{name}" for name in names), "```"]
    return "\n".join(lines)


def _escaped(line):
    """Outside backticks, the bars and stars of a docstring are mathematics, and not markup."""
    return re.sub(r"(`[^`]*`)|[|*]", lambda found: found[1] or "\\" + found[0], line)


def _prepare_docstring(app, kind, name, value, options, lines):
    """Escape what is not markup, head the example, and make links of the names under "See Also"."""
    prepared, section, is_example, has_example = [], "", False, False
    for line in lines:
        is_example = bool(line.strip()) and (is_example or line.lstrip().startswith(">>>"))
        if line[:1].strip():
            section = line
        if is_example and not has_example:
            has_example = True
            indent = line[: line.index(">>>")]
            prepared += [] if indent else ["", ".. rubric:: Examples", ""]
            if names := _names_to_import("\n".join(lines)):
                prepared.append(f"{indent}>>> from umbrella_jax import {', '.join(names)}")
        if section == "See Also:" and line.startswith("    "):
            entry = _SEE_ALSO.fullmatch(line)
            names = entry and ", ".join(f"`{each}`" for each in entry[1].split(", "))
            line = f"    - {names}: {entry[2]}" if entry else f"      {line.strip()}"
        elif section == "References:" and _STARTS_REFERENCE.match(line) and prepared[-1] != section:
            prepared.append("")
        elif section == "References:" and line.startswith("     "):
            line = f"    {line.strip()}"
        prepared.append(line if is_example else _escaped(line))
    lines[:] = prepared


def _names_to_import(docstring):
    """An example runs among the names of its module, but a reader who copies it has none of them."""
    code = "".join(example.source for example in doctest.DocTestParser().get_examples(docstring))
    symbols = symtable.symtable(code, "example", "exec").get_symbols()
    used = {node.id for node in ast.walk(ast.parse(code)) if isinstance(node, ast.Name)}
    return sorted(
        used & set(uj.__all__) - {s.get_name() for s in symbols if s.is_imported() or s.is_assigned()}
    )


def _defining_module(app, module, name):
    """For the link to the source. A public class names `umbrella_jax` as its module, which has no code."""
    name = name.partition(".")[0]
    value = getattr(sys.modules[module], name)
    if not isinstance(value, type):
        return value.__module__
    for own_name, candidate in list(sys.modules.items()):
        is_held = own_name.startswith("umbrella_jax._") and vars(candidate).get(name) is value
        if is_held and re.search(rf"^class {name}\b", inspect.getsource(candidate), re.MULTILINE):
            return own_name
    return None


def _is_in_prose(node):
    """And not in a heading, or in what is a link already."""
    while node := node.parent:
        if isinstance(node, nodes.title | nodes.reference | addnodes.pending_xref):
            return False
    return True


def _link_names(app, doctree):
    for literal in list(doctree.findall(nodes.literal)):
        found = _NAME_OR_CALL.fullmatch(literal.astext())
        is_another_name = found and found[1] in _PUBLIC and app.env.docname != f"docs/api/{found[1]}"
        if is_another_name and _is_in_prose(literal):
            target = {"refdomain": "py", "reftype": "obj", "reftarget": f"umbrella_jax.{found[1]}"}
            literal.replace_self(addnodes.pending_xref("", literal.deepcopy(), refwarn=True, **target))


def setup(app):
    app.connect("builder-inited", _write_pages)
    # Before napoleon, which adds markup of its own.
    app.connect("autodoc-process-docstring", _prepare_docstring, priority=400)
    app.connect("viewcode-follow-imported", _defining_module)
    app.connect("doctree-read", _link_names)
    return {"parallel_read_safe": True}

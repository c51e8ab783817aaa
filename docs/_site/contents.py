"""The site's sidebar, and the README as its front page."""

import shutil

from api_pages import index_of_names

# A page that is not named here is a how-to page, and stands where the README's table has it.
_TUTORIALS = ["docs/tutorial-data", "docs/tutorial-power"]
_BACKGROUND = ["docs/papers", "docs/performance", "docs/architecture"]
_REFERENCE = "docs/reference"


def _add_contents(app, name, source):
    if name == _REFERENCE:
        source[0] += index_of_names()
    elif name == app.config.root_doc:
        source[0] += _sidebar(source[0], app.env.found_docs - {name})


def _sidebar(readme, pages):
    notebooks = sorted(page for page in pages if page.startswith("notebooks/"))
    methods = sorted(page for page in pages if page.startswith("docs/methods"))
    others = pages - {*_TUTORIALS, *methods, *_BACKGROUND, _REFERENCE, *notebooks}
    how_to = [page for page in others if not page.startswith("docs/api/")]
    sections = {
        "Tutorials": _TUTORIALS,
        "How to": sorted(how_to, key=lambda page: (readme.rfind(f"({page}.md)"), page)),
        "Notebooks": notebooks,
        "Methods": methods,
        "Background": _BACKGROUND,
        "Reference": [_REFERENCE],
    }
    return "".join(
        "\n".join(["\n\n```{toctree}", ":hidden:", f":caption: {caption}", "", *names, "```"])
        for caption, names in sections.items()
    )


def _copy_front_page(app, error):
    if error is None:
        shutil.copy(app.outdir / f"{app.config.root_doc}.html", app.outdir / "index.html")


def setup(app):
    app.connect("source-read", _add_contents)
    app.connect("build-finished", _copy_front_page)
    return {"parallel_read_safe": True}

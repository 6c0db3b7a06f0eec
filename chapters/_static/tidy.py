"""A Sphinx extension for what only the built book needs."""

import re

from docutils import nodes

OPENING, CLOSING = re.compile(r"[(\[“‘]*$"), re.compile(r"[.,;:!?)\]”’-]*")


def drop_the_link_to_the_next_page(app, doctree):
    """The theme has its own."""
    for bold in list(doctree.findall(nodes.strong)):
        if bold.astext() == "Next:":
            bold.parent.parent.remove(bold.parent)


def tie_punctuation_to_formulas(app, doctree, name):
    """A browser would break the line on either side of a formula."""
    for formula in list(doctree.findall(nodes.math)):
        tied = nodes.inline(classes=["tied"])
        formula.parent.replace(formula, tied)
        tied += [
            take(tied, -1, OPENING.search),
            formula,
            take(tied, 1, CLOSING.match),
        ]


def take(node, side, find):
    """Cut the punctuation from one side of a node, even past an emphasis."""
    while (
        isinstance(node.parent, nodes.Inline)
        and node is node.parent[0 if side < 0 else -1]
    ):
        node = node.parent
    siblings, k = node.parent, node.parent.index(node) + side
    if not (0 <= k < len(siblings) and isinstance(siblings[k], nodes.Text)):
        return nodes.Text("")
    match = find(siblings[k])
    siblings[k] = nodes.Text(
        siblings[k][: match.start()] + siblings[k][match.end() :]
    )
    return nodes.Text(match[0])


def setup(app):
    # Jupyter Book always loads Thebe. We do not use it, and its script fails.
    for listener in sum(app.events.listeners.values(), []):
        if listener.handler.__module__ == "sphinx_thebe":
            app.disconnect(listener.id)
    app.registry.css_files[:] = [
        f for f in app.registry.css_files if "thebe" not in f[0]
    ]
    app.connect("doctree-read", drop_the_link_to_the_next_page)
    app.connect("doctree-resolved", tie_punctuation_to_formulas)
    return {"parallel_read_safe": True}

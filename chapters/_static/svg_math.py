"""A Sphinx extension that has MathJax draw formulas as SVG.

The default output loses thin strokes, such as the bar of ⊤, at normal pixel
density. Setting ``mathjax_path`` in _config.yml has no effect, because the
offline extension overwrites it.
"""


def setup(app):
    app.setup_extension("sphinx-mathjax-offline")
    app.config.mathjax_path = "mathjax/tex-svg-full.js"
    return {"parallel_read_safe": True}

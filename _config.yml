title: Equilibrium problems, by descent and penalisation
author: the eqref developers
copyright: "2026"
only_build_toc_files: true
exclude_patterns:
  [.venv, .pytest_cache, _build, dist, tests, README.md, "**.ipynb_checkpoints", __pycache__, "*.py"]

execute:
  execute_notebooks: force
  timeout: 300

parse:
  myst_enable_extensions: [amsmath, dollarmath]

sphinx:
  recursive_update: true
  extra_extensions:
    - sphinx.ext.autodoc
    - sphinx.ext.napoleon
    - sphinx.ext.viewcode
  local_extensions:
    svg_math: chapters/_static
    tidy: chapters/_static
  config:
    nb_execution_raise_on_error: true
    nb_merge_streams: true
    myst_heading_anchors: 3
    default_role: code
    autodoc_typehints: none
    autodoc_member_order: bysource
    napoleon_use_param: false
    napoleon_custom_sections: [[Attributes, params_style]]
    nitpick_ignore_regex: [["py:class", Axes]]  # Matplotlib's pages cannot be linked offline
    html_static_path: [chapters/_static]
    html_css_files: [book.css, live.css]
    html_js_files: [fit.js, live-math.js, live-draw.js, live.js]
    html_theme_options:
      navbar_persistent: []

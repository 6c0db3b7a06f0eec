"""A pytest plugin that gives docstring examples the names ``np`` and ``eqref``."""

import sys

import numpy as np
import pytest

import eqref


@pytest.fixture(autouse=True)
def _names_and_figures(doctest_namespace):
    doctest_namespace.update(np=np, eqref=eqref)
    yield
    if pyplot := sys.modules.get("matplotlib.pyplot"):
        pyplot.close("all")

"""The signatures that the API reference writes out by hand are those of the code."""

import re
from inspect import signature

import pytest
from sources import CHAPTERS

import eqref

PAGE = (CHAPTERS / "api.md").read_text(encoding="utf-8")
WRITTEN = dict(re.findall(r"autofunction:: eqref\.(\w+)(\(.*\))", PAGE))


def test_every_written_signature_is_read():
    assert set(WRITTEN) == {"algorithm1", "algorithm2", "null_step_method"}


@pytest.mark.parametrize("name", WRITTEN)
def test_signature_matches_the_code(name):
    """Names, order, kinds and defaults agree. The page leaves out the body of a function."""
    actual = signature(getattr(eqref, name))
    parameters = [each.replace(annotation=each.empty) for each in actual.parameters.values()]
    bare = actual.replace(parameters=parameters, return_annotation=actual.empty)
    assert WRITTEN[name] == re.sub(r"<function .*? at \w+>", "lambda j: ...", str(bare))

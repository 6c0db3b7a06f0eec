"""What the book's notebooks share. It serves them alone, and is no part of the interface."""

import linecache
import textwrap
import traceback
from collections.abc import Iterator
from contextlib import contextmanager

OTHER_NUMBERS = (
    "The text quotes other numbers than this run gives.\nThat is to be expected if you have "
    "changed the data, and the rest of the chapter runs on."
)


class ClaimError(AssertionError):
    def _render_traceback_(self) -> list[str]:
        """IPython shows this in place of a traceback."""
        return str(self).splitlines()


@contextmanager
def claims() -> Iterator[None]:
    """Turn any failure in a block of checks into a note that a reader can act on."""
    try:
        yield
    except Exception as error:
        _, check, *_ = traceback.extract_tb(error.__traceback__)
        lines = linecache.getlines(check.filename)[(check.lineno or 1) - 1 : check.end_lineno]
        code = textwrap.indent(textwrap.dedent("".join(lines)), "    ").rstrip()
        cause = "" if isinstance(error, AssertionError) else f"\nIt stopped with {error!r}"
        raise ClaimError(f"{OTHER_NUMBERS}\nThis check does not hold:\n{code}{cause}") from error

"""What the book's notebooks share. It serves them alone, and is no part of the interface."""

import traceback
from collections.abc import Iterator
from contextlib import contextmanager

OTHER_NUMBERS = (
    "The text quotes other numbers than this run gives. That is to be expected if you have "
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
        raise ClaimError(f"{OTHER_NUMBERS}\nThis check no longer holds: {check.line}") from error

"""Printing as a short table, in a terminal and in a notebook."""

import html
import textwrap


class Table:
    def _rows(self) -> list[tuple[str, str]]:
        raise NotImplementedError

    def __repr__(self) -> str:
        rows = self._rows()
        width = max(len(name) for name, _ in rows)
        return "\n".join(
            textwrap.fill(
                text, 80, initial_indent=f"{name:>{width}}: ", subsequent_indent=" " * (width + 2)
            )
            for name, text in rows
        )

    def _repr_html_(self) -> str:
        row = '<tr><th>{}</th><td style="text-align: left">{}</td></tr>'
        rows = (row.format(*map(html.escape, cells)) for cells in self._rows())
        return f'<table class="eqref">{"".join(rows)}</table>'

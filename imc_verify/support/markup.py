"""The HTML that notebooks show. Every cell is escaped here, so users' text stays text."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

from imc_verify.support.text import plain

# More rows and longer cells tell more, and fill more of a notebook.
ROWS_SHOWN = 20
_LONGEST_CELL = 500


def html_table(
    caption: str, rows: Sequence[Iterable[object]], heading: Iterable[object] = (), total: int = 0
) -> str:
    """Return a table. `total` counts the rows that exist, if not all are given."""
    lines = [_row("th", heading), *(_row("td", row) for row in rows)]
    more = f"<p>… and {total - len(rows):,} more</p>" if total > len(rows) else ""
    title = f"<p><b>{_text(caption)}</b></p>" if caption else ""
    # These classes keep MathJax from reading the text between two dollar signs as TeX.
    opening = '<div class="tex2jax_ignore mathjax_ignore">'
    return f"{opening}{title}<table>{''.join(lines)}</table>{more}</div>"


def _row(tag: str, cells: Iterable[object]) -> str:
    text = "".join(f'<{tag} style="text-align: left">{_text(cell)}</{tag}>' for cell in cells)
    return text and f"<tr>{text}</tr>"


def _text(value: object) -> str:
    from html import escape  # Its table of entities would slow the start of every check.

    text = plain(str(value))
    return escape(text if len(text) <= _LONGEST_CELL else f"{text[:_LONGEST_CELL]}…")

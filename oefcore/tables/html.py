"""Tables as a notebook shows them. Every text is escaped."""

from collections.abc import Mapping, Sequence
from html import escape
from typing import Any

_MOST_ROWS, _MOST_COLUMNS = 20, 16
# Jupyter would typeset text between dollar signs as mathematics.
_OPEN = '<div class="mathjax_ignore tex2jax_ignore">'


def cell_text(value: Any) -> str:
    if isinstance(value, float):
        return "" if value != value else f"{value:,.2f}" if 1e4 <= abs(value) < 1e15 else f"{value:.6g}"
    return str(value)


def _cell(tag: str, value: Any, left: bool) -> str:
    side = "left" if left else "right"
    return f'<{tag} style="padding:2px 8px;text-align:{side}">{escape(cell_text(value))}</{tag}>'


def table_html(columns: Mapping[str, Any]) -> str:
    names, count = list(columns)[:_MOST_COLUMNS], len(next(iter(columns.values()), ()))
    cells = [list(columns[name][:_MOST_ROWS].tolist()) for name in names]
    texts = [any(isinstance(value, str) for value in own) for own in cells]
    rows = ["".join(_cell("td", *pair) for pair in zip(row, texts, strict=True)) for row in zip(*cells, strict=True)]
    head = "".join(_cell("th", *pair) for pair in zip(names, texts, strict=True))
    body = "".join(f"<tr>{row}</tr>" for row in rows)
    cut = count > _MOST_ROWS or len(columns) > _MOST_COLUMNS
    size = paragraph(f"{count} rows and {len(columns)} columns" + ", of which the first are shown" * cut)
    return f"{_OPEN}<table><thead><tr>{head}</tr></thead><tbody>{body}</tbody></table>{size * (cut or not count)}</div>"


def paragraph(text: str) -> str:
    return f"<p>{escape(text)}</p>"


def page_html(title: str, facts: Sequence[tuple[str, Any]], remarks: Sequence[str], tables: Mapping[str, Any]) -> str:
    """A heading, labelled values, remarks, and then each table that has rows, folded up."""
    rows = "".join(f"<tr>{_cell('th', label, True)}{_cell('td', value, False)}</tr>" for label, value in facts)
    folded = (
        f"<details><summary>{escape(name)} ({len(table)})</summary>{table._repr_html_()}</details>"
        for name, table in tables.items()
        if len(table)
    )
    parts = f"<p><b>{escape(title)}</b></p><table>{rows}</table>", *map(paragraph, remarks), *folded
    return f"{_OPEN}{''.join(parts)}</div>"

"""Short forms of nodes, results and history, for a repr and for a notebook.

Users' text is always escaped, and what is long is cut. A preview reads only as much as it shows.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from html import escape
from typing import Any, Final

from ..mvcc.read.xdm import XNode
from ..storage.markup import escape_attribute, escape_text
from ..storage.model import DOCUMENT, ELEMENT, TEXT
from ..storage.pattern import ANY_NODE, ATTRIBUTES, CHILDREN

LINE: Final = 80  # characters of an item in a repr
CELL: Final = 400  # in a table's cell
PAGE: Final = 4000  # of a node that is shown alone
ROWS: Final = 20


def cut(text: str, length: int) -> str:
    return text if len(text) <= length else text[: length - 1] + "…"


def preview(node: XNode, length: int, *, one_line: bool = False) -> str:
    """Return the start of a node's XML, without namespace declarations."""
    text = ""
    for piece in _pieces(node, length):
        text += " ".join(piece.split()) if one_line else piece
        if len(text) > length:
            break
    return cut(text, length)


def _pieces(top: XNode, length: int) -> Iterator[str]:
    pending: list[tuple[Iterator[XNode], str]] = [(iter([top]), "")]  # each with the end tag that follows
    while pending:
        node = next(pending[-1][0], None)
        if node is None:
            yield pending.pop()[1]
        elif node.kind in (DOCUMENT, ELEMENT):
            first = node.first(CHILDREN)
            if node.kind == ELEMENT:
                values = [(found.name, found.string()[:length]) for found in node.select(ATTRIBUTES)[:length]]
                attributes = "".join(f' {name}="{escape_attribute(value)}"' for name, value in values)
                yield f"<{node.name}{attributes}{'/' * (first is None)}>"
            if first is not None:
                pending.append((_from(first), f"</{node.name}>" * (node.kind == ELEMENT)))
        else:
            yield (
                escape_text(node.string()[: 20 * length])
                if node.kind == TEXT
                else node.markup()[: length + 1]
            )


def _from(first: XNode) -> Iterator[XNode]:
    yield first
    yield from first.siblings(ANY_NODE, reverse=False)


def block(text: str) -> str:
    return f'<pre style="margin:0;white-space:pre-wrap;text-align:left">{escape(text)}</pre>'


def table(headings: Sequence[str], rows: Iterable[Sequence[object]], caption: str) -> str:
    """Return an HTML table. MathJax is told to leave it alone, or it would take a `$` for mathematics."""
    head = "".join(f'<th style="text-align:left">{escape(heading)}</th>' for heading in headings)
    cells = (["" if cell is None else cut(str(cell), CELL) for cell in row] for row in rows)
    body = "".join(f"<tr>{''.join(f'<td>{block(cell)}</td>' for cell in row)}</tr>" for row in cells)
    grid = f"<table><thead><tr>{head}</tr></thead><tbody>{body}</tbody></table>" if body else ""
    return framed(f"{grid}{block(caption)}")


def framed(html: str) -> str:
    return f'<div class="tex2jax_ignore mathjax_ignore">{html}</div>'


def counted(total: int, noun: str) -> str:
    return f"{total:,} {noun}{'s' * (total != 1)}" + f", of which {ROWS} are shown" * (total > ROWS)


def records_repr(records: Sequence[Any]) -> str:
    """Return the repr of a list of named tuples, without its middle if it is long."""
    shown = [_record_repr(record) for record in _ends(records)]
    if len(records) > ROWS:
        shown.insert(ROWS // 2, f"... {len(records) - ROWS:,} more ...")
    return "[" + ",\n ".join(shown) + "]"


def records_html(records: Sequence[Any], noun: str) -> str:
    rows = [[_cell(value) for value in record] for record in _ends(records)]
    if len(records) > ROWS:
        rows.insert(ROWS // 2, ["…"] * len(rows[0]))
    return table(getattr(records[0], "_fields", ()) if records else (), rows, counted(len(records), noun))


def _ends(records: Sequence[Any]) -> Sequence[Any]:
    return records if len(records) <= ROWS else [*records[: ROWS // 2], *records[-ROWS // 2 :]]


def _record_repr(record: Any) -> str:
    fields = (f"{name}={cut(repr(value), 2 * LINE)}" for name, value in zip(record._fields, record))
    return f"{type(record).__name__}({', '.join(fields)})"


def _cell(value: Any) -> object:
    if isinstance(value, dict):
        return "\n".join(f"{action} {name}" for name, action in [*value.items()][:CELL])
    return value.isoformat(" ", "seconds") if hasattr(value, "isoformat") else value

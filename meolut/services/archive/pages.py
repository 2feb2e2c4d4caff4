"""Plain pages to print."""

from collections.abc import Iterable, Sequence
from html import escape

_STYLE = """body { font: 11pt/1.4 system-ui, sans-serif; max-width: 50em; margin: 2em auto; padding: 0 1em }
table { border-collapse: collapse; width: 100%; font-size: 9.5pt } tr { break-inside: avoid }
th, td { text-align: left; vertical-align: top; padding: 2px 10px 2px 0; border-bottom: 1px solid #ccc }
td { white-space: pre-wrap; overflow-wrap: break-word } h2 { font-size: 12pt; break-after: avoid }
svg { display: block; width: 100%; height: auto; max-height: 11cm } @media print { body { margin: 0 auto } }"""


def table(title: str, headings: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """A table whose cells stay text, or nothing if it has no rows."""
    body = "".join(f"<tr>{''.join(f'<td>{escape(str(cell))}</td>' for cell in row)}</tr>\n" for row in rows)
    head = "".join(f"<th>{heading}</th>" for heading in headings)
    return f"<h2>{title}</h2><table><thead><tr>{head}</tr></thead>\n{body}</table>" if body else ""


def page(title: str, parts: Iterable[str]) -> str:
    """A whole page of HTML."""
    head = f'<!doctype html><html lang="en"><meta charset="utf-8"><title>{escape(title)}</title><style>{_STYLE}</style>'
    about = "<p>From meolut, which is not a commissioned Cospas-Sarsat station. Times are UTC.</p>"
    return "\n".join([head, f"<h1>{escape(title)}</h1>{about}", *parts, "</html>"])

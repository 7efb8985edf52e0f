"""Pieces of a self-contained HTML page. Every string that goes in is escaped."""

import base64
import re
from collections.abc import Iterable, Sequence
from html import escape
from importlib.resources import files
from urllib.parse import quote

_STYLE = files(__package__).joinpath("page.css").read_text(encoding="utf-8")
_PROSE_FROM = 28  # characters; shorter cells, such as numbers, are never broken
_NUMBER = re.compile(r"(below |[-+−])?\d\.\d+e")
_QUANTITY = re.compile(
    r"(?<![\w.#])[-+−±]?\d+( \d{3})*(\.\d+)?"
    r"((e[-+]\d+)?( (%|ppm|min|dB(c|-Hz)?|[pnµmkMG]?(s|Hz|rad))(?!\w))|e[-+]\d+)"
    r"|(?<![\w-])--[a-z][a-z-]*"
)
_COMMAND = re.compile(r"`([^`<>]+)`")
_MOST_COLUMNS_ON_A_PHONE = 4


class Markup(str):
    """A table's cell that is HTML already."""


def page(title: str, subtitle: str, parts: Iterable[str]) -> str:
    content = (
        '<!doctype html>\n<html lang="en">\n<meta charset="utf-8">\n'
        '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
        f"<title>{escape(title)}: {escape(subtitle)}</title>\n<style>{_STYLE}</style>\n"
        f"<h1>{escape(title)}</h1>\n{paragraph(subtitle)}\n" + "\n".join(parts) + "\n</html>\n"
    )
    return content.encode(errors="replace").decode()  # a file's name may not be valid Unicode


def heading(text: str) -> str:
    return f"<h2>{escape(text)}</h2>"


def paragraph(text: str, lead: str = "") -> str:
    return f"<p>{f'<strong>{escape(lead)}</strong> ' if lead else ''}{_text(text)}</p>"


def bullets(items: Iterable[str]) -> str:
    return "<ul>" + "".join(f"<li>{_text(item)}</li>" for item in items) + "</ul>"


def box(parts: Iterable[str], caution: bool = False) -> str:
    opening = '<section class="caution">' if caution else "<section>"
    return opening + "\n".join(parts) + "</section>"


def banner(verdict: str, text: str, parts: Iterable[str] = ()) -> str:
    """The answer, first on its page. `verdict` is "pass", "fail" or "incomplete"."""
    line = f'<p class="verdict"><b>{escape(verdict.upper())}</b> {_text(text)}</p>'
    return f'<section class="{escape(verdict)}">{line}{"".join(parts)}</section>'


def badge(verdict: str) -> Markup:
    return Markup(f'<b class="{escape(verdict)}">{escape(verdict.upper())}</b>')


def link(text: str, relative_path: str) -> Markup:
    address = quote(relative_path, errors="replace")
    return Markup(f'<a href="./{address}">{escape(text)}</a>')


def beside(parts: Iterable[str]) -> str:
    """Side by side, where there is room."""
    return '<div class="beside">' + "".join(parts) + "</div>"


def folded(summary: str, part: str) -> str:
    return f"<details><summary>{escape(summary)}</summary>{part}</details>"


def table(
    headings: Sequence[str], rows: Iterable[Sequence[str]], text: int = 0, cards: bool = False
) -> str:
    """Columns of numbers, aligned right, after `text` columns that are aligned left.

    With `cards`, a narrow screen shows each row as a list under its first cell.
    """

    rows = list(rows)
    wordy = {column for row in rows for column, content in enumerate(row) if _is_prose(content)}

    def cell(tag: str, column: int, content: str) -> str:
        classes = ["text"] * (column < text or column in wordy) + ["prose"] * _is_prose(content)
        attributes = f' class="{" ".join(classes)}"' if classes else ""
        if cards and tag == "td":
            attributes += f' data-heading="{escape(headings[column])}"'
        inner = content if isinstance(content, Markup) else _text(content)
        inner = f"<div>{inner}</div>" if cards and content else inner
        return f"<{tag}{attributes}>{inner}</{tag}>"

    def line(tag: str, cells: Sequence[str]) -> str:
        return "<tr>" + "".join(cell(tag, *each) for each in enumerate(cells)) + "</tr>"

    head = f"<thead>{line('th', headings)}</thead>" if headings else ""
    body = "\n".join(line("td", row) for row in rows)
    kind = "cards" if cards else "wide" if len(headings) > _MOST_COLUMNS_ON_A_PHONE else "plain"
    return f'<div class="table {kind}"><table>{head}{body}</table></div>'


def _is_prose(content: str) -> bool:
    return len(re.sub("<.*?>", "", content)) >= _PROSE_FROM and not _NUMBER.match(content)


def _text(text: str) -> str:
    """Escaped, and with no place to break a line inside a number, an option or a quantity."""
    return _COMMAND.sub(r"<code>\1</code>", _QUANTITY.sub(r"<span>\g<0></span>", escape(text)))


def figure(png: bytes, caption: str) -> str:
    address = "data:image/png;base64," + base64.b64encode(png).decode()
    image = f'<img alt="{escape(caption)}" src="{address}">'
    return f"<figure>{image}<figcaption>{escape(caption)}</figcaption></figure>"

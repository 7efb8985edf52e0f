"""Pieces of a self-contained HTML page. Every string that goes in is escaped."""

import base64
from collections.abc import Iterable, Sequence
from html import escape

_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #222; background: #fff;
  max-width: 50rem; margin: 2rem auto; padding: 0 1rem; }
h1 { font-size: 1.6rem; line-height: 1.2; margin-bottom: .2rem; }
h1 + p { color: #666; margin-top: 0; overflow-wrap: anywhere; }
h2 { font-size: 1.15rem; margin-top: 2.2rem; border-bottom: 1px solid #ddd; }
section { background: #f2f7fb; border-left: 4px solid #0072b2; padding: .3rem 1.1rem;
  margin: 1rem 0; }
section.caution { background: #fdf6e8; border-color: #e69f00; }
table { border-collapse: collapse; margin: 1rem 0; display: block; overflow-x: auto;
  font-variant-numeric: tabular-nums; }
th, td { padding: .2rem 1.4rem .2rem 0; text-align: right; vertical-align: top; }
th { border-bottom: 1px solid #bbb; font-weight: 600; }
.text { text-align: left; }
figure { margin: 1.5rem 0; break-inside: avoid; }
img { max-width: 100%; width: 48rem; }
figcaption { color: #555; font-size: .9rem; }
summary { cursor: pointer; color: #0072b2; }
"""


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
    return f"<p>{f'<strong>{escape(lead)}</strong> ' if lead else ''}{escape(text)}</p>"


def bullets(items: Iterable[str]) -> str:
    return "<ul>" + "".join(f"<li>{escape(item)}</li>" for item in items) + "</ul>"


def box(parts: Iterable[str], caution: bool = False) -> str:
    opening = '<section class="caution">' if caution else "<section>"
    return opening + "\n".join(parts) + "</section>"


def folded(summary: str, part: str) -> str:
    return f"<details><summary>{escape(summary)}</summary>{part}</details>"


def table(headings: Sequence[str], rows: Iterable[Sequence[str]], text: int = 0) -> str:
    """Columns of numbers, aligned right, after `text` columns that are aligned left."""

    def line(tag: str, cells: Sequence[str]) -> str:
        openings = [f'<{tag} class="text">'] * text + [f"<{tag}>"] * len(cells)
        pairs = zip(openings, cells, strict=False)
        return "<tr>" + "".join(f"{start}{escape(cell)}</{tag}>" for start, cell in pairs) + "</tr>"

    head = line("th", headings) if headings else ""
    return "<table>" + head + "\n".join(line("td", row) for row in rows) + "</table>"


def figure(png: bytes, caption: str) -> str:
    address = "data:image/png;base64," + base64.b64encode(png).decode()
    image = f'<img alt="{escape(caption)}" src="{address}">'
    return f"<figure>{image}<figcaption>{escape(caption)}</figcaption></figure>"

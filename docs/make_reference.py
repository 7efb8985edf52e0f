"""Write docs/reference.md from the docstrings: `.venv/bin/python docs/make_reference.py`."""

import functools
import inspect
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import hwtrack

PAGE = Path(__file__).with_name("reference.md")
_OPENING = """# Python reference

Written by `docs/make_reference.py` from the docstrings. [The guide](python.md) has examples.
"""


def page() -> str:
    sections = [_section(name, getattr(hwtrack, name)) for name in public_names()]
    return "\n".join([_OPENING, *sections])


def public_names() -> list[str]:
    return sorted(hwtrack.__all__, key=lambda name: (name.lower(), name))


def arguments(public: Any) -> dict[str, str]:
    """What the docstring says of each argument, under `Args:` or `Attributes:`."""
    lines = re.findall(r"^(?:Args|Attributes):\n((?: .*\n?)+)", _docstring(public), re.MULTILINE)
    entries = re.findall(r"^ {4}\**(\w+): (.*(?:\n {5}.*)*)", "".join(lines), re.MULTILINE)
    return {name: " ".join(text.split()) for name, text in entries}


def members(kind: type) -> Iterator[tuple[str, Any]]:
    """The public methods and properties that are ours, inherited ones too."""
    for name in dir(kind):
        member = inspect.getattr_static(kind, name)
        if name.startswith("_") or hasattr(tuple, name) or hasattr(Exception, name):
            continue
        if isinstance(member, property | functools.cached_property):
            yield name, member
        elif inspect.isroutine(getattr(kind, name)):
            yield name, getattr(kind, name)


def _section(name: str, public: Any) -> str:
    if public.__name__ != name and hasattr(hwtrack, public.__name__):
        return f"## {name}\n\nAnother name for `{public.__name__}`.\n"
    lines = [f"## {name}", "", f"`{name}{_signature(public)}`", "", _prose(public), ""]
    if described := arguments(public):
        lines += ["| Name | Meaning |", "|---|---|"]
        lines += [f"| `{key}` | {text.replace('|', '&#124;')} |" for key, text in described.items()]
        lines.append("")
    if inspect.isclass(public) and (listed := [_member(*each) for each in members(public)]):
        lines += [*listed, ""]
    return "\n".join(lines)


def _member(name: str, member: Any) -> str:
    call = _signature(member) if callable(member) else ""
    described = "".join(f"\n  - `{key}`: {text}" for key, text in arguments(member).items())
    summary = " ".join(_prose(member).split())
    return f"- `.{name}{call}`{': ' * bool(summary)}{summary}{described}"


def _signature(public: Any) -> str:
    """Names alone: types are for the editor, and defaults are in the descriptions."""
    if inspect.isclass(public) and issubclass(public, Exception):
        return "(message)"
    empty = inspect.Parameter.empty
    bare = [
        parameter.replace(annotation=empty, default=empty if parameter.default is empty else ...)
        for name, parameter in inspect.signature(public).parameters.items()
        if name != "self" and not name.startswith("_")
    ]
    return str(inspect.Signature(bare)).replace("Ellipsis", "…")


def _prose(public: Any) -> str:
    prose = re.sub(r"^(Args|Attributes):\n( .*\n?)+", "", _docstring(public), flags=re.MULTILINE)
    return re.sub(r"\n{3,}", "\n\n", prose).strip()


def _docstring(public: Any) -> str:
    return inspect.getdoc(public) or ""


if __name__ == "__main__":
    PAGE.write_text(page())

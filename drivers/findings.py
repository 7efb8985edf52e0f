"""Findings: what is wrong with a result, as a code for programs and a message for people.

A message says what is wrong, which figures it spoils, and what to do. docs/findings.md lists the
codes.
"""

from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any, Self, TypedDict

# Version 1 of the stored formats kept the messages alone.
_STORED_WITHOUT_CODE = "source"


class Finding(str):
    """A warning with its `code`. It is the message itself, since `warnings` are strings."""

    code: str

    def __new__(cls, code: str, message: str) -> Self:
        finding = super().__new__(cls, message)
        finding.code = code
        return finding

    def __getnewargs__(self) -> tuple[Any, ...]:
        return self.code, str(self)


class FindingJson(TypedDict):
    code: str
    message: str


class HasFindings:
    """Gives `findings` to a result that has `warnings`."""

    if TYPE_CHECKING:

        @property
        def warnings(self) -> Sequence[str]: ...

    @property
    def findings(self) -> list[FindingJson]:
        """The `code` and `message` of each warning; empty when all is well."""
        return findings_of(self.warnings)


def code_of(warning: str) -> str:
    return warning.code if isinstance(warning, Finding) else _STORED_WITHOUT_CODE


def about(subject: str, warnings: Iterable[str]) -> list[Finding]:
    """The warnings of one among several inputs, each with that input's name before it."""
    return [Finding(code_of(warning), f"{subject}: {warning}") for warning in warnings]


def findings_of(warnings: Iterable[str]) -> list[FindingJson]:
    return [{"code": code_of(warning), "message": str(warning)} for warning in warnings]


def findings_json(warnings: Iterable[str]) -> dict[str, Any]:
    """The keys `warnings` and `findings`, which end every result."""
    listed = list(warnings)
    return {"warnings": listed, "findings": findings_of(listed)}

"""What a stage has to tell the user. Every stage hands on the findings of those before it."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any, Literal, get_args

from projcal.arguments import as_tuple, check_choice, check_type, check_whole

Severity = Literal["doubt", "warning", "note"]
SEVERITIES: tuple[Severity, ...] = get_args(Severity)  # the gravest first
DOUBT_PREFIX = "Doubtful: "  # sets a doubt apart in a list of warnings
UNSPECIFIED = "unspecified"  # the code of a message that came without one


@dataclass(frozen=True, kw_only=True)
class Finding:
    """One thing that projcal noticed.

    Attributes
    ----------
    code : str
        What kind of thing, such as "misplaced-views". A code never changes, so scripts should test it.
    severity : "note", "warning" or "doubt"
        A note says what was done, and a warning what may be wrong. With a doubt, the result should not be
        used as it is.
    message : str
        The cause, then the remedy. Its wording may change.
    views : tuple of int
        The views that it concerns. Empty if it concerns the whole scan.

    Examples
    --------
    >>> result = projcal.calibrate("testdata/scan")
    >>> [finding.code for finding in result.findings if finding.severity == "doubt"]
    []
    """

    code: str
    severity: Severity
    message: str
    views: tuple[int, ...] = ()

    def __post_init__(self) -> None:
        check_type("code", self.code, str)
        check_choice("severity", self.severity, SEVERITIES)
        check_type("message", self.message, str)
        views = tuple(check_whole("A view", view, 0) for view in as_tuple("views", self.views))
        object.__setattr__(self, "views", views)

    @property
    def text(self) -> str:
        """The message, without the word that begins a doubt's."""
        return self.message.removeprefix(DOUBT_PREFIX)

    def to_dict(self) -> dict[str, Any]:
        """The entry in `geometry.json`."""
        return vars(self) | {"views": list(self.views)}


def note(code: str, text: str, views: Iterable[int] = ()) -> Finding:
    return Finding(code=code, severity="note", message=text, views=tuple(views))


def warning(code: str, text: str, views: Iterable[int] = ()) -> Finding:
    return Finding(code=code, severity="warning", message=text, views=tuple(views))


def doubt(code: str, text: str, views: Iterable[int] = ()) -> Finding:
    return Finding(code=code, severity="doubt", message=DOUBT_PREFIX + text, views=tuple(views))


def concern(code: str, text: str, views: Iterable[int] = (), *, harmful: bool) -> Finding:
    """A doubt if `harmful`, else a warning."""
    return (doubt if harmful else warning)(code, text, views)


def ranked(*groups: Iterable[Finding]) -> tuple[Finding, ...]:
    """All the findings, each once, the gravest first and otherwise in their order."""
    distinct = dict.fromkeys(finding for group in groups for finding in group)
    return tuple(sorted(distinct, key=lambda finding: SEVERITIES.index(finding.severity)))


def texts(findings: Iterable[Finding], severity: Severity) -> list[str]:
    """The text of each finding of one severity."""
    return [finding.text for finding in findings if finding.severity == severity]


def concerns(findings: Iterable[Finding]) -> list[Finding]:
    """The doubts and warnings."""
    return [finding for finding in findings if finding.severity != "note"]


def warnings_of(findings: Iterable[Finding]) -> tuple[str, ...]:
    """The messages of the doubts and warnings."""
    return tuple(finding.message for finding in concerns(findings))


def any_doubt(findings: Iterable[Finding]) -> bool:
    return any(finding.severity == "doubt" for finding in findings)


def matching_verdict(
    findings: Iterable[Finding], warnings: Iterable[str], doubtful: bool
) -> tuple[Finding, ...]:
    """`findings` made to agree with `warnings` and `doubtful`, which a file may state alone."""
    findings = tuple(findings)
    known = {finding.message: finding for finding in concerns(findings)}
    stated = [known.get(message) or _without_code(str(message)) for message in warnings]
    if not doubtful:
        stated = [replace(finding, severity="warning") for finding in stated]
    elif not stated:
        stated = [doubt(UNSPECIFIED, "no reason is stored.")]
    elif not any_doubt(stated):
        stated[0] = replace(stated[0], severity="doubt")
    return ranked(stated, (finding for finding in findings if finding.severity == "note"))


def _without_code(message: str) -> Finding:
    severity: Severity = "doubt" if message.startswith(DOUBT_PREFIX) else "warning"
    return Finding(code=UNSPECIFIED, severity=severity, message=message)

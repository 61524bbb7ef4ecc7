"""The form that the evidence for one claim takes."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from chfdm_cli.statistics.bootstrap import Interval
from chfdm_cli.studies.verify.rules import Verdict


class Point(NamedTuple):
    """In a claim's panel, with the interval of y."""

    x: float
    y: float
    low: float
    high: float


def point(x: float, y: float, interval: Interval = None) -> Point:
    low, high = interval or (y, y)
    return Point(float(x), float(y), float(low), float(high))


@dataclass(frozen=True)
class Measurement:
    """A claim's verdict, with the figure that it rests on and the points behind that."""

    verdict: Verdict
    measured: float | None = None
    ci: Interval = None
    points: Sequence[Point] = ()

    def judged(self, verdict: Verdict) -> "Measurement":
        return replace(self, verdict=verdict)

    def excused(self, reason: str) -> "Measurement":
        return self.judged(self.verdict.excused(reason))

    def noting(self, note: str) -> "Measurement":
        outcome, reason = self.verdict
        return self.judged(Verdict(outcome, f"{reason}; {note}" if reason else note))

    def entry(self) -> dict[str, Any]:
        """For a summary. The points are not in it."""
        outcome, reason = self.verdict
        return {"measured": self.measured, "ci": self.ci, "verdict": outcome, "reason": reason}

    def to_json(self) -> dict[str, Any]:
        return self.entry() | {"points": [list(one) for one in self.points]}

    @classmethod
    def from_json(cls, stored: Mapping[str, Any]) -> "Measurement":
        verdict = Verdict(stored["verdict"], stored["reason"])
        points = [Point(*one) for one in stored["points"]]
        return cls(verdict, stored["measured"], stored["ci"], points)

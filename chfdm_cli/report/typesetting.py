"""A table, and its forms as plain text, Markdown and LaTeX."""

import math
import re
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

_LATEX_SYMBOLS = {
    "zeta": r"$\zeta$",
    "sigma": r"$\sigma$",
    "L1": "$L^1$",
    "L2": "$L^2$",
    "f_R": "$f_R$",
    "<=": r"$\le$",
    ">=": r"$\ge$",
}
_LATEX_ESCAPES = str.maketrans(
    {
        **{symbol: "\\" + symbol for symbol in "&%$#_{}"},
        **{symbol: f"${symbol}$" for symbol in "<>|"},
        "\\": r"\textbackslash{}",
        "^": r"\textasciicircum{}",
        "×": r"$\times$",
        "~": r"\textasciitilde{}",
        "[": "{[}",  # or a row that starts with one is read as an option of \\
    }
)


_DOUBT = "?"
_DOUBT_NOTE = (
    f"An interval marked {_DOUBT} is unreliable: the samples are too few, or see the warnings."
)
_MOST_DIGITS = 15  # that a double holds
_PLAIN_DIGITS = 4  # a number with no more before its point has no exponent: 410, and not 4.1e+02
_MOST_ROWS = 9  # of a table along a curve: its ends and its eighths
# An interval is left out if it is narrower than these shares of an estimate's scale or of its size.
# Errors of other kinds are then larger than the sampling error.
_NEGLIGIBLE_WIDTH, _ROUND_OFF = 1e-7, 1e-14


@dataclass(frozen=True)
class Estimate:
    """A number and its 95% interval, which print with as many digits as the interval warrants.

    `scale` is the size of the differences that matter, such as a standard deviation, if that is
    far below the value.
    """

    value: float | None
    interval: Sequence[float] | None = None
    reliable: bool = True
    scale: float | None = None
    digits: int = 4  # at least, if there is no interval

    def __str__(self) -> str:
        if self.value is None:
            return "-"
        if not self._has_interval:
            digits = self._digits(self.digits, (self.scale or 0) / 100)
            rounded = float(f"{self.value:.{digits}g}")
            return f"{rounded:.{max(digits, _PLAIN_DIGITS)}g}"
        low_end, high_end = self.interval or ()
        digits = self._digits(3, high_end - low_end)
        value, low, high = (
            f"{number:#.{digits}g}".rstrip(".") for number in (self.value, low_end, high_end)
        )
        mark = _DOUBT if self.is_doubtful else ""
        return f"{value} [{low}, {high}]{mark}"

    @property
    def is_doubtful(self) -> bool:
        return self._has_interval and not self.reliable

    @property
    def _size(self) -> float:
        return max(map(abs, self.interval or [self.value or 0]))

    @property
    def _has_interval(self) -> bool:
        low, high = self.interval or (0, 0)
        negligible = max(_NEGLIGIBLE_WIDTH * (self.scale or self._size), _ROUND_OFF * self._size)
        return bool(high - low > negligible)

    def _digits(self, least: int, gap: float | None) -> int:
        """Enough to tell apart two numbers that are `gap` apart."""
        if not gap or not self._size:
            return least
        return min(max(least, 1 + math.ceil(math.log10(self._size / gap))), _MOST_DIGITS)


def told_apart(values: Sequence[float]) -> list[Estimate]:
    """Numbers with enough digits that no two different ones look alike."""
    gaps = [high - low for low, high in pairwise(sorted(set(values)))]
    return [Estimate(value, scale=min(gaps, default=0) * 10) for value in values]


def evenly_chosen(count: int) -> list[int]:
    """The indices of a few of so many rows, with the first and the last."""
    return sorted({round(index) for index in np.linspace(0, count - 1, _MOST_ROWS)})


Cell = str | int | float | Estimate | None


@dataclass(frozen=True)
class Table:
    caption: str
    headings: Sequence[str]
    rows: Sequence[Sequence[Cell]]
    notes: Sequence[str] = ()

    @classmethod
    def from_columns(
        cls, caption: str, columns: Mapping[str, Sequence[Cell]], notes: Sequence[str] = ()
    ) -> "Table":
        return cls(caption, list(columns), list(zip(*columns.values(), strict=True)), notes)

    @property
    def _notes(self) -> list[str]:
        cells = (cell for row in self.rows for cell in row if isinstance(cell, Estimate))
        marked = any(cell.is_doubtful for cell in cells) or f"]{_DOUBT}" in "".join(self.notes)
        return [*self.notes, _DOUBT_NOTE] if marked else list(self.notes)

    def text(self) -> str:
        lines = [self.headings, *(list(map(_cell_text, row)) for row in self.rows)]
        widths = [max(map(_width, column)) for column in zip(*lines, strict=True)]
        body = [("  " + "  ".join(map(_padded, line, widths))).rstrip() for line in lines]
        return "\n".join([self.caption, *body, *(f"  {note}" for note in self._notes)])

    def markdown(self) -> str:
        def line(cells: Sequence[Cell]) -> str:
            return "| " + " | ".join(_markdown(_cell_text(cell)) for cell in cells) + " |"

        body = [line(self.headings), "|" + "---|" * len(self.headings), *map(line, self.rows)]
        return "\n\n".join([_markdown(self.caption), "\n".join(body), *map(_markdown, self._notes)])

    def latex(self) -> str:
        """Needs no package."""

        def line(cells: Sequence[Cell]) -> str:
            return " & ".join(map(_latex_cell, cells)) + r" \\"

        notes = [rf"\par\smallskip {_latex_text(note)}" for note in self._notes]
        return "\n".join(
            [
                r"\begin{table}[htbp]",
                r"\centering\scriptsize\setlength{\tabcolsep}{3pt}",
                rf"\caption{{{_latex_text(self.caption)}}}\smallskip",
                rf"\begin{{tabular}}{{{'l' * len(self.headings)}}}",
                r"\hline",
                line(self.headings),
                r"\hline",
                *map(line, self.rows),
                r"\hline",
                r"\end{tabular}",
                *notes,
                r"\end{table}",
            ]
        )


def _cell_text(cell: Cell) -> str:
    return str(Estimate(cell) if cell is None or isinstance(cell, float) else cell)


def _width(text: str) -> int:
    """In a terminal's columns: a Chinese character takes two, and a combining accent none."""
    wide = sum(unicodedata.east_asian_width(letter) in "WF" for letter in text)
    return len(text) + wide - sum(unicodedata.category(letter) == "Mn" for letter in text)


def _padded(text: str, width: int) -> str:
    return text + " " * (width - _width(text))


def _markdown(text: str) -> str:
    return re.sub(r"([\\|*_`<$])", r"\\\1", text)


def _latex_text(text: str) -> str:
    parts = re.split(r"(\bzeta\b|\bsigma\b|\bL[12]\b|\bf_R\b|[<>]=)", text)
    return "".join(_LATEX_SYMBOLS.get(part) or part.translate(_LATEX_ESCAPES) for part in parts)


def _latex_cell(cell: Cell) -> str:
    text = _cell_text(cell)
    if isinstance(cell, str):
        return _latex_text(text)
    # 1e-05 becomes 1×10⁻⁵.
    text = re.sub(r"e\+?(-?)0*(\d+)", r"{\\times}10^{\1\2}", text)
    return "--" if text == "-" else "$" + text.replace(" [", r"\;[") + "$"

"""A table, and its forms as plain text, Markdown and LaTeX."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass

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
        "~": r"\textasciitilde{}",
        "[": "{[}",  # or a row that starts with one is read as an option of \\
    }
)


@dataclass(frozen=True)
class Estimate:
    value: float | None
    interval: Sequence[float] | None = None

    def __str__(self) -> str:
        if self.value is None:
            return "-"
        low_end, high_end = self.interval or (self.value, self.value)
        width, size = high_end - low_end, max(abs(low_end), abs(high_end))
        if width <= 1e-7 * size:  # no sampling error, and errors of other kinds are larger
            return f"{self.value:.4g}"
        digits = max(3, 1 + math.ceil(math.log10(size / width)))  # enough to tell the ends apart
        value, low, high = (
            f"{number:#.{digits}g}".rstrip(".") for number in (self.value, low_end, high_end)
        )
        return f"{value} [{low}, {high}]"


Cell = str | int | float | Estimate | None


@dataclass(frozen=True)
class Table:
    caption: str
    headings: Sequence[str]
    rows: Sequence[Sequence[Cell]]
    notes: Sequence[str] = ()

    def text(self) -> str:
        lines = [self.headings, *(list(map(_cell_text, row)) for row in self.rows)]
        widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
        body = [("  " + "  ".join(map(str.ljust, line, widths))).rstrip() for line in lines]
        return "\n".join([self.caption, *body, *(f"  {note}" for note in self.notes)])

    def markdown(self) -> str:
        def line(cells: Sequence[Cell]) -> str:
            return "| " + " | ".join(_markdown(_cell_text(cell)) for cell in cells) + " |"

        body = [line(self.headings), "|" + "---|" * len(self.headings), *map(line, self.rows)]
        return "\n\n".join([_markdown(self.caption), "\n".join(body), *map(_markdown, self.notes)])

    def latex(self) -> str:
        """Needs no package."""

        def line(cells: Sequence[Cell]) -> str:
            return " & ".join(map(_latex_cell, cells)) + r" \\"

        notes = [rf"\par\smallskip {_latex_text(note)}" for note in self.notes]
        return "\n".join(
            [
                r"\begin{table}[htbp]",
                r"\centering\scriptsize\setlength{\tabcolsep}{3pt}",
                rf"\caption{{{_latex_text(self.caption)}}}\smallskip",
                rf"\begin{{tabular}}{{{'l' * len(self.headings)}}}",
                *(r"\hline", line(self.headings), r"\hline", *map(line, self.rows), r"\hline"),
                r"\end{tabular}",
                *notes,
                r"\end{table}",
            ]
        )


def _cell_text(cell: Cell) -> str:
    return str(Estimate(cell) if cell is None or isinstance(cell, float) else cell)


def _markdown(text: str) -> str:
    return re.sub(r"([\\|*_`<$])", r"\\\1", text)


def _latex_text(text: str) -> str:
    parts = re.split(r"(\bzeta\b|\bsigma\b|\bL[12]\b|\bf_R\b|[<>]=)", text)
    return "".join(_LATEX_SYMBOLS.get(part) or part.translate(_LATEX_ESCAPES) for part in parts)


def _latex_cell(cell: Cell) -> str:
    text = _cell_text(cell)
    if isinstance(cell, str):
        return _latex_text(text)
    text = re.sub(r"e\+?(-?)0*(\d+)", r"{\\times}10^{\1\2}", text)
    return "--" if text == "-" else "$" + text.replace(" [", r"\;[") + "$"

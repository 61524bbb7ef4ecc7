"""range, linspace and geomspace among the values of a sweep. They mean what they do in Python."""

import decimal
import re
from collections.abc import Sequence
from dataclasses import replace
from decimal import Decimal

import numpy as np

from chfdm_cli import limits
from chfdm_cli.config.entry import Entry
from chfdm_cli.config.given import Given

_CALL = re.compile(
    r"(?:np\.|numpy\.)?(range|linspace|geomspace|arange|logspace) *\((.*)\)", re.IGNORECASE
)
_NUMBER = r"[-+]?(?:\d+(?:\.\d+)?|\.\d+)(?:[eE][-+]?\d+)?"
_FROM_TO = re.compile(rf"({_NUMBER}) *(?:\.\.\.?|…|:|to) *({_NUMBER})")  # as in 0..3
_FORMS = "range(stop), range(start,stop,step), linspace(a,b,count) or geomspace(a,b,count)"
_LARGEST_END = 1e300  # so that b − a cannot overflow


def split_at_commas(text: str) -> list[str]:
    """Commas inside brackets do not count."""
    parts, start, depth = [], 0, 0
    for at, letter in enumerate(text):
        if letter in "([{":
            depth += 1
        elif letter in ")]}":
            depth -= 1
        elif letter == "," and depth == 0:
            parts.append(text[start:at].strip())
            start = at + 1
    return [*parts, text[start:].strip()]


def with_ranges_expanded(values: Entry) -> Entry:
    """The values of one varied key: a range, or a list that may hold ranges."""
    is_list = isinstance(values.content, list)
    expanded: list[Entry] = []
    for item in values.content if isinstance(values.content, list) else [values]:
        text = item.content.strip() if isinstance(item.content, str) else ""
        given = Given(f"vary.{values.spelling}", item)
        if ends := _FROM_TO.fullmatch(text):
            given.refuse(_range_advice(values.spelling, item.origin, ends[1], ends[2]))
        call = _CALL.fullmatch(text)
        if call is None:
            if not is_list:
                return values
            expanded.append(item)
            continue
        numbers = _numbers(given, call[1].lower(), split_at_commas(call[2]))
        if len(expanded) + len(numbers) > limits.SWEEP_RUNS:
            given.refuse(
                f"there are more than {limits.SWEEP_RUNS} values, the limit for a sweep. "
                "Vary fewer values, or split it"
            )
        expanded += [Entry(_text(number), item.origin) for number in numbers]
    return replace(values, content=expanded)


def _range_advice(key: str, origin: str, first: str, last: str) -> str:
    """For someone who wrote 0..3: the call that they mean, for a file or for --vary."""
    call, meaning = f"linspace({first},{last},5)", "five evenly spaced values"
    if all(re.fullmatch(r"[-+]?\d{1,20}", end) for end in (first, last)):
        start, end = int(first), int(last)
        call = f"range({start},{end + 1})" if start <= end else f"range({start},{end - 1},-1)"
        meaning = "the whole numbers"
    line = f'--vary "{key}={call}"' if origin.startswith("--vary") else f'"{call}"'
    return f"a range is written as in Python. For {meaning} from {first} to {last}, write {line}"


def _numbers(given: Given, name: str, texts: list[str]) -> Sequence[float]:
    """Never more than one past the limit, however many were asked for."""
    arguments = [Given(given.key, Entry(text, given.entry.origin)) for text in texts]
    if name == "range" and len(arguments) <= 3 and all(texts):
        bounds = [argument.whole(-limits.SEED, limits.SEED + 1) for argument in arguments]
        if len(bounds) == 3 and bounds[2] == 0:
            given.refuse("the step of a range cannot be 0. Give another")
        numbers = range(*bounds)[: limits.SWEEP_RUNS + 1]
        if not numbers:
            given.refuse("the range is empty. It ends before its stop, as in Python")
        return numbers
    if name not in ("linspace", "geomspace") or len(arguments) != 3 or not all(texts):
        given.refuse(f"write a range as {_FORMS}")
    first, last = (end.real(-_LARGEST_END, _LARGEST_END) for end in arguments[:2])
    count = arguments[2].whole(1, limits.SWEEP_RUNS)
    if name == "linspace":
        return list(map(float, np.linspace(first, last, count)))
    if np.sign(first) * np.sign(last) != 1:
        given.refuse("the ends of geomspace must have one sign, and not be 0. Change them")
    return _geomspace(first, last, count)


def _geomspace(first: float, last: float, count: int) -> list[float]:
    """a·(b/a)^(k/(count − 1)), correctly rounded.

    NumPy's own gives 32.00000000000001 between 16 and 128, and its last bit, which names files,
    depends on the processor.
    """
    with decimal.localcontext(decimal.Context(prec=40)):
        a, b = _as_meant(first), _as_meant(last)
        return [float(a * (b / a) ** (Decimal(k) / max(1, count - 1))) for k in range(count)]


def _as_meant(number: float) -> Decimal:
    """A short decimal, such as 0.1, stands for itself and not for the float nearest to it."""
    short = f"{number:.15g}"
    return Decimal(short) if float(short) == number else Decimal(number)


def _text(number: float) -> str:
    return str(int(number)) if number == int(number) and abs(number) < 2**53 else repr(number)

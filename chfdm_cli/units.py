"""Sizes and durations in words."""


def size_text(size: float) -> str:
    """A number of bytes, to three digits, as in "1.25 GB"."""
    for unit in ("B", "kB", "MB", "GB", "TB"):
        if size < 999.5:  # any more would be rounded to 1e+03
            return f"{size:.3g} {unit}"
        size /= 1000
    return f"{size:,.0f} PB"


def duration_text(seconds: float) -> str:
    """In the largest unit of which there are two or more, as in "75 minutes"."""
    for unit, length in (("days", 86_400), ("hours", 3_600), ("minutes", 60)):
        if seconds >= 2 * length:
            return f"{seconds / length:,.0f} {unit}"
    return f"{seconds:.0f} s" if seconds >= 10 else f"{seconds:.1f} s"

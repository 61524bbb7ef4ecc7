"""Finds fonts for the letters that matplotlib's own font lacks, such as Chinese ones."""

from collections.abc import Iterable
from contextlib import suppress

from matplotlib import font_manager
from matplotlib.figure import Figure
from matplotlib.ft2font import FT2Font
from matplotlib.text import Text

_NOTE = "No installed font has the letters that are shown as boxes."


def supply_fonts(figure: Figure, font_files: Iterable[str] | None = None) -> None:
    """Let its texts fall back on installed fonts. If those do not suffice, the figure says so.

    The font files are listed afresh: matplotlib's own list is cached, and would miss a font that
    the user installed on reading that note.
    """
    texts = figure.findobj(Text)
    usual = font_manager.get_font(font_manager.findfont(font_manager.FontProperties()))
    missing = _lacking(usual, {letter for text in texts for letter in text.get_text()} - {"\n"})
    if not missing:
        return
    families = [usual.family_name]
    for file in sorted(font_manager.findSystemFonts() if font_files is None else font_files):
        with suppress(OSError, RuntimeError, NotImplementedError):  # damaged, or only bitmaps
            font = FT2Font(file)
            still_missing = _lacking(font, missing)
            if still_missing != missing and not _is_placeholder(font):
                font_manager.fontManager.addfont(file)
                families.append(font.family_name)
                missing = still_missing
    for text in texts:
        text.set_fontfamily(families)
    if missing:
        figure.supxlabel(_NOTE, fontsize=8, color="grey")


def _lacking(font: FT2Font, letters: set[str]) -> set[str]:
    return {letter for letter in letters if not font.get_char_index(ord(letter))}


def _is_placeholder(font: FT2Font) -> bool:
    """Whether it has a box for every code, even one that is no character, as macOS's has."""
    return bool(font.get_char_index(0xFFFF)) and "last" in font.family_name.lower()

"""Reads a config file's bytes as clean text, whatever saved it."""

import codecs
import re
from pathlib import Path

from chfdm_cli import limits
from chfdm_cli.errors import InputError

UNREADABLE = "\ufffd"
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# A legacy file does not name its code page. These are the bytes of the Windows ones that mean
# something in a config; any other is unreadable, which matters only outside comments.
_LEGACY = {
    **dict.fromkeys(range(128, 256), UNREADABLE),
    **{symbol.encode("cp1252")[0]: symbol for symbol in "\xa0·×²³½¼–—‘’“”"},
    **{symbol.encode("cp1253")[0]: symbol for symbol in "τσπζ"},
}
_TYPOGRAPHY = str.maketrans(
    {
        **dict.fromkeys("\xa0\u2002\u2003\u2007\u2009\u200a\u202f\u3000", " "),
        **dict.fromkeys("\ufeff\u200b\u200e\u200f\u2060\xad\x1a", ""),
        **dict.fromkeys("\x85\u2028\u2029\f", "\n"),
        **dict.fromkeys("‘’", "'"),
        **dict.fromkeys("“”„", '"'),
        "：": ": ",
    }
)


def read_text(path: Path) -> str:
    try:
        with path.open("rb") as file:
            data = file.read(limits.FILE_BYTES + 1)
    except FileNotFoundError:
        raise InputError(
            f"{path}: there is no such file. Check the name, or make a config with `chfdm init`."
        ) from None
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", error)
        raise InputError(f"{path}: cannot read it ({reason}). Name a readable YAML file.") from None
    if len(data) > limits.FILE_BYTES:
        raise InputError(
            f"{path}: it is larger than {limits.FILE_BYTES:,} bytes, the limit for a config. "
            "Check that it is the right file."
        )
    text = _decode(data).rstrip("\0")
    if "\0" in text:
        raise InputError(
            f"{path}: this is not a text file. Save the config as plain text in UTF-8."
        )
    return text


def tidy(text: str) -> str:
    """Undo what editors and word processors do to line ends, spaces and quotes."""
    lines = re.sub(r"\r*\n|\r", "\n", text).translate(_TYPOGRAPHY).split("\n")
    return "\n".join(map(_tidy_line, lines))


def _tidy_line(line: str) -> str:
    """A tab that indents a key has no fixed width, so it stays and is refused later."""
    content = line.strip(" \t")
    if content.startswith("```"):  # the fence of a block copied from Markdown
        return ""
    if not content or content.startswith("#"):
        return content
    return line[: line.index(content[0])] + content.replace("\t", " ")


def _decode(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return data.decode(encoding, errors="replace")
    # UTF-16 without a mark shows itself by the zero half of each ASCII character.
    for encoding, high_bytes in (("utf-16-le", data[1::2]), ("utf-16-be", data[::2])):
        if high_bytes.count(0) > len(high_bytes) / 2:
            return data.decode(encoding, errors="replace")
    # Line by line, so that one stray byte in a comment leaves the rest in UTF-8.
    return "".join(map(_decode_line, data.splitlines(keepends=True)))


def _decode_line(line: bytes) -> str:
    try:
        return line.decode("utf-8")
    except UnicodeDecodeError:
        return line.removeprefix(codecs.BOM_UTF8).decode("latin-1").translate(_LEGACY)

"""The example on each page of the manual: its exit status, and the lines that it does not print."""

import re
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
_BODY = r"((?:(?!```).*\n)*)```"
# In an example, `python` and `chfdm` are those of this interpreter, whatever is on the PATH.
_PRELUDE = 'python() { "$0" "$@"; }\nchfdm() { python -m chfdm_cli "$@"; }\n'


def save_files(text, folder):
    """Write each block that follows "… as `NAME`:" to a file of that name."""
    for name, body in re.findall(rf"\bas\s+`([\w.-]+)`:\s+```(?:yaml|python)\n{_BODY}", text):
        Path(folder, name).write_text(body, encoding="utf-8")


def example(text):
    """The section `## Example`, or "" if the page has none."""
    section = re.search(r"^## Example\n(.*?)(?=^## |\Z)", text, re.S | re.M)
    return section[1] if section else ""


def scripts(text):
    """Each block of shell commands, with the output that is shown directly after it, or ""."""
    return re.findall(rf"```sh\n{_BODY}(?:\s+```text\n{_BODY})?", text)


def unprinted(shown, printed):
    """The lines that are shown and were not printed. A line that holds only … marks a gap."""
    known = {"", "…", *map(str.strip, printed.splitlines())}
    return [line for line in shown.splitlines() if line.strip() not in known]


def rows(output):
    for page in PAGES:
        text = example(page.read_text(encoding="utf-8"))
        folder = Path(output, page.stem)
        folder.mkdir()
        save_files(text, folder)
        for script, shown in scripts(text):
            command = ["sh", "-ec", _PRELUDE + script, sys.executable]
            run = subprocess.run(command, cwd=folder, capture_output=True, encoding="utf-8")
            if run.returncode:
                print(run.stderr)
                yield f"{page.name}: exit status", run.returncode, 0, 0
            missing = unprinted(shown, run.stdout)
            for line in missing:
                print(f"  Not printed: {line}")
            yield f"{page.name}: lines not printed", len(missing), 0, 0

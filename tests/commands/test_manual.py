"""The manual's commands run as they are written, and its links lead somewhere."""

import glob
import re
import shlex

import pytest

from chfdm_cli.registry import EXPERIMENTS
from tests.support import ROOT, invoke
from validation import manual

COMPUTING = {experiment.command for experiment in EXPERIMENTS}
# Other tests run the first two pages for real, and the third with a cluster of their own.
PAGES = [
    page
    for page in manual.PAGES
    if page.stem not in ("tutorial", "schemes", "cluster") and "\nchfdm " in page.read_text()
]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text(), re.S)


def commands(page):
    lines = [line for script, _ in manual.scripts(page.read_text()) for line in script.splitlines()]
    return [shlex.split(line, comments=True)[1:] for line in lines if line.startswith("chfdm ")]


def prose(page):
    return re.sub(r"```.*?```", "", page.read_text(), flags=re.S)


def anchors(page):
    """As GitHub makes them from headings. It drops superscripts, as it does punctuation."""
    headings = re.findall(r"^#+ (.*)", prose(page), re.M)
    return {re.sub(r"[^\w -]|[¹²³]", "", text.lower()).replace(" ", "-") for text in headings}


def test_the_tutorial_leads_to_a_figure_and_a_table_without_a_warning():
    page = ROOT / "docs" / "tutorial.md"
    manual.save_files(page.read_text(), ".")
    printed = ""
    for words in commands(page):
        outcome = invoke(*(name for word in words for name in glob.glob(word) or [word]))
        assert outcome.exit_code == 0 and "Warning" not in outcome.stderr, outcome.output
        printed += outcome.stdout
    assert r"\begin{tabular}" in printed and "tolerance 0.02 reached" in printed
    assert len(glob.glob("orders/mine/*.pdf")) == 1


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_a_page_asks_only_for_runs_that_are_accepted(page):
    manual.save_files(page.read_text(), ".")
    for words in commands(page):
        if not any(word.endswith(".h5") for word in words):  # a dry run leaves no result to read
            outcome = invoke(*words, "--dry-run") if words[0] in COMPUTING else invoke(*words)
            assert outcome.exit_code == 0, (words, outcome.output)


@pytest.mark.parametrize("page", manual.PAGES, ids=lambda page: page.stem)
def test_every_relative_link_leads_to_a_file_and_a_heading(page):
    broken = []
    for link in re.findall(r"\]\((?!\w+:)([^)\s]+)\)", re.sub(r"`[^`]*`", "", prose(page))):
        name, _, anchor = link.partition("#")
        target = page.parent / name if name else page
        if not target.exists() or (anchor and anchor not in anchors(target)):
            broken.append(link)
    assert not broken


def test_validation_reports_a_line_that_an_example_does_not_print(tmp_path, monkeypatch, capsys):
    page = tmp_path / "page.md"
    page.write_text(
        "## Example\n\nSave this as `say.py`:\n\n```python\nprint('one\\ntwo')\n```\n\n"
        "```sh\npython say.py\n```\n\n```text\none\n…\nthree\n```\n"
    )
    monkeypatch.setattr(manual, "PAGES", [page])
    assert list(manual.rows(tmp_path)) == [("page.md: lines not printed", 1, 0, 0)]
    assert "Not printed: three" in capsys.readouterr().out

"""The manual's commands run as they are written."""

import glob
import re
import shlex
from pathlib import Path

import pytest

from chfdm_cli.registry import EXPERIMENTS
from tests.support import ROOT, invoke

COMPUTING = {experiment.command for experiment in EXPERIMENTS}
# Other tests run the first two pages for real, and the third with a cluster of their own.
PAGES = [
    page
    for page in [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
    if page.stem not in ("tutorial", "schemes", "cluster") and "\nchfdm " in page.read_text()
]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text(), re.S)


def commands(page):
    lines = [line for block in blocks(page, "sh") for line in block.splitlines()]
    return [shlex.split(line, comments=True)[1:] for line in lines if line.startswith("chfdm ")]


def test_the_tutorial_leads_to_a_figure_and_a_table_without_a_warning():
    page = ROOT / "docs" / "tutorial.md"
    Path("mine.yaml").write_text(*blocks(page, "yaml"))
    printed = ""
    for words in commands(page):
        outcome = invoke(*(name for word in words for name in glob.glob(word) or [word]))
        assert outcome.exit_code == 0 and "Warning" not in outcome.stderr, outcome.output
        printed += outcome.stdout
    assert r"\begin{tabular}" in printed and "tolerance 0.02 reached" in printed
    assert len(glob.glob("orders/mine/*.pdf")) == 1


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_a_page_asks_only_for_runs_that_are_accepted(page):
    for words in commands(page):
        if not any(word.endswith(".h5") for word in words):  # a dry run leaves no result to read
            outcome = invoke(*words, "--dry-run") if words[0] in COMPUTING else invoke(*words)
            assert outcome.exit_code == 0, (words, outcome.output)

"""The README, the manual and the vignettes print what they show, and their links hold.

A page's ``python`` blocks run in order; a ``text`` block straight after one is its output.
``pytest tests/test_pages.py --rewrite`` writes the outputs and the pictures afresh.
"""

import contextlib
import io
import re
from pathlib import Path

import matplotlib.pyplot as plt
import pandas as pd
import pytest

import ccpstats
from ccpstats.cli import main

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", ROOT / "CHANGELOG.md", ROOT / "CONTRIBUTING.md"]
PAGES += [*sorted(ROOT.glob("docs/*.md")), *sorted(ROOT.glob("vignettes/*.md"))]
EXAMPLE = re.compile(r"(```python\n(.*?)```\n)(?:\n```text\n.*?```\n)?", re.DOTALL)
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


def with_fresh_outputs(page):
    namespace = {}

    def run(example):
        with contextlib.redirect_stdout(io.StringIO()) as printed:
            exec(compile(example[2], page.name, "exec"), namespace)
        output = "\n".join(map(str.rstrip, printed.getvalue().splitlines())).strip("\n")
        return example[1] + (f"\n```text\n{output}\n```\n" if output else "")

    with pd.option_context("display.width", 100, "display.max_columns", None):
        return EXAMPLE.sub(run, page.read_text("utf-8"))


@each_page
def test_examples_print_what_the_page_shows(page, request, tmp_path, monkeypatch):
    rewrite = request.config.getoption("--rewrite")
    (tmp_path / "figures").mkdir()
    monkeypatch.chdir(page.parent if rewrite else tmp_path)
    fresh = with_fresh_outputs(page)
    plt.close("all")
    if rewrite:
        page.write_text(fresh, "utf-8")
    assert page.read_text("utf-8") == fresh


@each_page
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text("utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_readme_shows_the_demo(capsys):
    assert main(["--demo"]) == 0
    printed = capsys.readouterr().out
    printed = printed.replace("--keep ", "keep=").replace("--no-adjust", "adjust=False")
    assert "1983-02" in printed
    assert " ".join(printed.split()) in " ".join(PAGES[0].read_text("utf-8").split())


def test_the_site_has_every_export():
    pages = "".join(page.read_text("utf-8") for page in ROOT.glob("docs/reference/*.rst"))
    shown = set(re.findall(r"^\.\. auto\w+:: (?:ccpstats\.)?(\w+)", pages, re.MULTILINE))
    assert shown == set(ccpstats.__all__) - {"__version__"}


def test_the_changelog_starts_with_this_version():
    assert re.findall(r"^## (.+)", PAGES[1].read_text("utf-8"), re.M)[0] == ccpstats.__version__


def test_the_manual_names_every_export_and_flag(capsys):
    api, command = ((ROOT / "docs" / name).read_text("utf-8") for name in ("api.md", "cli.md"))
    assert [name for name in ccpstats.__all__ if name not in api] == []
    for words in ([], ["test"], ["each"], ["breakpoints"], ["sctest"]):
        with pytest.raises(SystemExit):
            main([*words, "--help"])
    flags = set(re.findall(r"--[a-z-]+", capsys.readouterr().out))
    assert flags == set(re.findall(r"--[a-z][a-z-]+", command))

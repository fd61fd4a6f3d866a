"""Each page's examples run in order, in an empty folder. A block with a title is a file there."""

import re
import shlex
import tomllib
from pathlib import Path

import pytest

from bayeskrig.io.config import Config

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted(ROOT.glob("docs/*.md"))]
BLOCK = re.compile(r'(<!-- not run: .+ -->\n)?```(\w*)(?: title="(.+)")?\n((?s:.*?))```')


def blocks(page):
    found = BLOCK.findall(page.read_text(encoding="utf-8"))
    return [block for excused, *block in found if not excused]


@pytest.mark.slow
@pytest.mark.parametrize("page", [p for p in PAGES if blocks(p)], ids=lambda page: page.name)
def test_the_examples_run(page, tmp_path, monkeypatch, command):
    monkeypatch.chdir(tmp_path)
    names = {"__name__": "__main__"}
    for language, title, text in blocks(page):
        if title:
            Path(title).write_text(text)
        elif language == "python":
            exec(compile(text, page.name, "exec"), names)
        elif language == "toml":
            settings = tomllib.loads(text)
            if "project" not in settings:  # which is a plugin's pyproject.toml
                Config.model_validate({"observations": {"path": ""}} | settings)
        elif language != "text":  # which shows what a command prints
            assert language == "sh"
            for program, *words in (shlex.split(line, True) for line in text.splitlines()):
                assert program == "bayeskrig"
                command(*words)


def test_the_readme_links_to_every_page():
    links = set(re.findall(r"\]\(([^)#]+)", PAGES[0].read_text(encoding="utf-8")))
    assert {f"docs/{page.name}" for page in PAGES[2:]} - links == {"docs/index.md"}
    assert all((ROOT / link).exists() for link in links)


def test_the_headline_figures_are_those_of_the_benchmarks():
    readme, measured = (
        p.read_text(encoding="utf-8") for p in (PAGES[0], ROOT / "docs/benchmarks.md")
    )
    figures = re.findall(r"\d+\.\d+", readme.partition("## How good")[2].partition("\n## ")[0])
    assert figures
    assert set(figures) <= set(re.findall(r"\d+\.\d+", measured))

"""Each page's examples run in order, in an empty folder. A block with a title is a file there."""

import re
import shlex
import tomllib
from pathlib import Path

import gallery
import pictures
import pytest

from bayeskrig.io.config import Config

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted(ROOT.glob("docs/*.md"))]
BLOCK = re.compile(r'(<!-- not run: .+ -->\n)?```(\w*)(?: title="(.+)")?\n((?s:.*?))```')


def blocks(page):
    found = BLOCK.findall(page.read_text(encoding="utf-8"))
    return [block for excused, *block in found if not excused and block[0] != "math"]


TUTORIAL = ROOT / "docs/tutorial.md"
WITH_EXAMPLES = [page for page in PAGES if blocks(page) and page != TUTORIAL]
# The examples of an earlier manual must still run. Those that are unchanged are run once.
WITH_EXAMPLES += [
    page
    for page in sorted(ROOT.glob("tests/released/*/manual/*.md"))
    if blocks(page) not in map(blocks, PAGES)
]


@pytest.mark.slow
def test_the_tutorial_shows_what_is_printed(tmp_path):
    """But for the numbers, which vary with the machine. `make pictures` writes it anew."""

    def words(text):
        return re.sub(r"-?\d[\d.e-]*", "0", text).split()

    shown = TUTORIAL.read_text(encoding="utf-8")
    assert words(pictures.followed(shown, tmp_path)) == words(shown)


@pytest.mark.slow
def test_the_readme_shows_what_its_example_prints(capsys):
    code, shown = (text for language, _, text in blocks(PAGES[0]) if language != "sh")
    exec(code, {})
    numbers = [re.findall(r"\d\.\d+", text) for text in (capsys.readouterr().out, shown)]
    assert list(map(float, numbers[0])) == pytest.approx(list(map(float, numbers[1])), abs=0.011)


def test_a_script_of_the_gallery_becomes_a_page_with_its_output_and_its_figure(tmp_path):
    script = tmp_path / "sum.py"
    script.write_text(
        '"""A sum\n\nWhat is it?\n"""\n\n# %%\n# First add.\nprint(2 + 3)\n\n'
        '# %%\nfrom matplotlib.figure import Figure\nFigure().savefig("sum.png")\n'
    )
    outcome = gallery.run(script)
    page = gallery.page(script, outcome.printed)
    assert page.startswith("# A sum\n\nWhat is it?\n\nFirst add.\n\n```python\nprint(2 + 3)\n```")
    assert page.index("```text\n5\n```") < page.index("savefig") < page.index("(sum.png)")
    assert outcome.figure.startswith(b"\x89PNG")

    script.write_text(script.read_text() + "1 / 0\n")
    with pytest.raises(RuntimeError, match="ZeroDivisionError"):
        gallery.run(script)


def test_the_gallery_lists_each_script_and_each_says_what_is_simulated():
    listed = re.findall(r"\(gallery/(\w+\.py)\)", (ROOT / "docs/gallery.md").read_text("utf-8"))
    assert sorted(listed) == [script.name for script in gallery.scripts()]
    for script in gallery.scripts():
        text = script.read_text(encoding="utf-8")
        assert re.search(r"simulated|is real", text.partition("# %%")[0])
        assert "What to read from it" in text


@pytest.mark.slow
@pytest.mark.parametrize("page", WITH_EXAMPLES, ids=lambda page: f"{page.parent.name}/{page.name}")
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
    readme = PAGES[0].read_text(encoding="utf-8")
    pages = [ROOT / "docs/benchmarks.md", *ROOT.glob("docs/benchmarks/*.md")]
    measured = "".join(page.read_text(encoding="utf-8") for page in pages)
    figures = re.findall(r"\d+\.\d+", readme.partition("## How good")[2].partition("\n## ")[0])
    assert figures
    assert set(figures) <= set(re.findall(r"\d+\.\d+", measured))

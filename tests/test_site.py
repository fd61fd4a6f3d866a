"""The manual's site: its formulas, and that it works from disk."""

import re
import shutil
from pathlib import Path

import pytest
import yaml
from markdown import markdown
from mkdocs.commands.build import build
from mkdocs.config import load_config
from mkdocs.exceptions import Abort, PluginError
from typeset import Maths, mathml

ROOT = Path(__file__).parents[1]


def rendered(text):
    return markdown(text, extensions=["tables", "pymdownx.superfences", Maths()])


def built(folder, **pages):
    """A site of these pages, with the project's theme, style, and hooks for maths and search."""
    docs = folder / "docs"
    docs.mkdir()
    for name, text in pages.items():
        (docs / f"{name}.md").write_text(text, encoding="utf-8")
    shutil.copy(ROOT / "docs/style.css", docs)
    (docs / "ready.js").write_text("document.body.dataset.ready = true;")  # `opened` waits for it
    project = yaml.safe_load((ROOT / "mkdocs.yml").read_text(encoding="utf-8"))
    shared = ("site_name", "theme", "use_directory_urls", "extra_css", "markdown_extensions")
    settings = {key: project[key] for key in shared}
    settings["hooks"] = [str(ROOT / "tools" / name) for name in ("typeset.py", "offline.py")]
    settings["extra_javascript"] = ["ready.js"]
    (folder / "mkdocs.yml").write_text(yaml.safe_dump(settings))
    build(load_config(str(folder / "mkdocs.yml")))
    return folder / "site"


def test_an_inline_formula_is_not_read_as_markdown():
    page = rendered(r"Both $`a_1 * b_1`$ and $`c_2 * \{d\} < 1`$, but `code`.")
    assert page.count('display="inline"') == 2
    assert "<em>" not in page
    assert "<mo>&lt;</mo>" in page
    assert page.endswith(", but <code>code</code>.</p>")


def test_a_paragraph_or_a_cell_may_be_one_formula():
    assert rendered("$`x`$").startswith("<p>")
    assert "<td><span><math" in rendered("| a |\n|---|\n| $`\\lvert x \\rvert`$ |")


def test_an_equation_keeps_its_number():
    page = rendered("Before\n```math\ny = x^2 \\qquad (12)\n```\nafter")
    assert page.startswith('<p>Before</p>\n<div class="equation"><math')
    assert 'display="block"' in page
    assert "</math><span>(12)</span></div>" in page
    assert "<mn>12</mn>" not in page


@pytest.mark.parametrize(
    "text",
    [
        "```sh\necho $`date`$\n```",
        "````text\n```math\n\\unknown\n```\n````",
        "~~~\n```math\nx\n```\n~~~",
        "    echo $`date`$",
        "Write `` $`x`$ `` for it.",
        "Either `$` or `$`, at $5 or $6.",
    ],
)
def test_code_and_dollars_are_left_alone(text):
    assert rendered(text) == markdown(text, extensions=["pymdownx.superfences"])


@pytest.mark.parametrize(
    ("latex", "reason"),
    [
        (r"\sigmaa^2", r"\sigmaa is not a known command"),
        (r"\text{a \foo}", r"\foo is not a known command"),
        (r"\begin{aligned} a &= b \end{aligned}", "environment"),
        (r"\frac{a}", "argument is missing"),
        ("{x", "braces"),
        ("x^", "MissingSuperScript"),
        (r"x \tag{1}", "GitHub"),
        (r"\operatorname{cov}", "GitHub"),
        ("|x|", "GitHub"),
    ],
)
def test_a_faulty_formula_is_refused(latex, reason):
    with pytest.raises(PluginError, match=re.escape(reason)):
        mathml(latex)


def test_a_distribution_is_set_as_in_tex():
    formula = mathml(r"y \sim \mathrm{N}(0, \Delta)")
    assert "<mo>∼</mo>" in formula
    assert "<mtext>N</mtext>" in formula
    assert '<mi mathvariant="normal">Δ</mi>' in formula


@pytest.mark.parametrize("page", sorted(ROOT.glob("docs/*.md")), ids=lambda page: page.name)
def test_every_formula_of_the_manual_is_typeset(page):
    text = page.read_text(encoding="utf-8")
    formulas = text.count("```math") + len(re.findall(r"\$`[^`]+`\$", text))
    assert rendered(text).count("<math") == formulas


def test_an_unknown_command_stops_the_build(tmp_path, caplog):
    with pytest.raises(Abort):
        built(tmp_path, index=r"The $`\sigmaa`$.")
    assert "index.md" in caplog.text
    assert r"\sigmaa" in caplog.text


@pytest.mark.slow
def test_the_site_works_from_disk(tmp_path, opened):
    """`opened` fails if a page raises an error, or asks for anything that is not on disk."""
    home = "# Home\n\n```math\n\\frac{a}{b} \\qquad (1)\n```\n"
    site = built(tmp_path, index=home, wells="# Wells\n\nPiezometers in an aquifer.")
    page = opened(site / "index.html")
    above, below = (letter.bounding_box() for letter in page.locator("mfrac mi").all())
    assert above["y"] + above["height"] <= below["y"]
    assert page.locator(".equation > span").bounding_box()["x"] > above["x"] + 100

    page.fill("#rtd-search-form input", "piezometer")
    page.press("#rtd-search-form input", "Enter")
    results = page.locator("#mkdocs-search-results")
    results.get_by_role("link", name="Wells").first.wait_for()
    page.fill("#mkdocs-search-query", "nowhere:")
    assert results.inner_text() == "No results found"
    page.fill("#mkdocs-search-query", "--aquifer")
    results.get_by_role("link").first.click()
    page.wait_for_url("**/wells.html*")

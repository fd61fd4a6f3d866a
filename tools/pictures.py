"""Make the docs' pictures again, and what the tutorial shows as printed. It needs Chromium."""

import re
import shlex
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import gallery
from playwright.sync_api import sync_playwright

DOCS = gallery.GALLERY.parent
# A block of code, and perhaps a block after it of what it prints.
STEP = re.compile(
    r'(?P<given>```(?P<language>sh|python|csv)(?: title="(?P<title>.+)")?\n(?P<code>(?s:.*?))```)'
    r"(?:\n\n(?P<printed>```text\n(?s:.*?)```))?"
)
PROGRESS = re.compile(r"^.*(: \d+/\d+|, about \S+ \w+ left|, \S+ \w+ so far)\n", re.MULTILINE)
SCREENSHOTS = {"map-report.png": "maps/report.html", "run-report.png": "site/results/report.html"}
FIGURES = ["forecast.png", "kriged.png"]


def followed(page: str, folder: Path) -> str:
    """The page with what each block prints now. Lines that only tell of progress are left out."""

    def step(match: re.Match[str]) -> str:
        if match["title"]:
            (folder / match["title"]).write_text(match["code"], encoding="utf-8")
            return match[0]
        if match["language"] == "python":
            commands = [["-c", match["code"]]]
        else:
            commands = [["-m", *shlex.split(line, True)] for line in match["code"].splitlines()]
        printed = "".join(_printed_by(words, folder) for words in commands)
        return match["given"] + "\n\n" + gallery.printed_block(PROGRESS.sub("", printed))

    return STEP.sub(step, page)


def _printed_by(words: list[str], folder: Path) -> str:
    ended = subprocess.run(
        [sys.executable, "-u", "-X", "utf8", *words],
        cwd=folder,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        encoding="utf-8",
    )
    if ended.returncode:
        raise RuntimeError(ended.stdout)
    return ended.stdout


def screenshot(report: Path, picture: Path) -> None:
    """Of a report's findings and its map."""
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        page = browser.new_page(viewport={"width": 1150, "height": 1400})
        page.goto(report.as_uri())
        page.wait_for_selector("body[data-ready]")
        key = page.locator("#key").bounding_box()
        clip = {"x": 0, "y": 0, "width": 1150, "height": key["y"] + key["height"] + 12}
        page.screenshot(path=picture, clip=clip)


def tutorial() -> None:
    path = DOCS / "tutorial.md"
    with tempfile.TemporaryDirectory() as folder:
        text = followed(path.read_text(encoding="utf-8"), Path(folder))
        path.write_text(text, encoding="utf-8")
        for name, report in SCREENSHOTS.items():
            screenshot(Path(folder, report), DOCS / "tutorial" / name)
        for name in FIGURES:
            shutil.copy(Path(folder, name), DOCS / "tutorial")


if __name__ == "__main__":
    tutorial()
    for script, outcome in gallery.run_all().items():
        script.with_suffix(".png").write_bytes(outcome.figure)

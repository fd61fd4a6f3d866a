"""An MkDocs hook that runs the scripts in docs/gallery, and makes a page of each.

A script's docstring is its title and its question. A line `# %%` starts a cell, whose first
comments are its prose. The script saves one figure, under its own name.
"""

import ast
import logging
import os
import re
import shutil
import subprocess
import sys
import tempfile
import textwrap
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files

GALLERY = Path(__file__).parents[1] / "docs" / "gallery"
CELL = re.compile(r"^# %%\n", re.MULTILINE)
BREAK = "\f"

# A warning is printed where it arises, as the commands print it, and with no path of a file.
PRELUDE = """
import warnings
import bayeskrig
def show(message, category, *details):
    if issubclass(category, bayeskrig.BayeskrigWarning):
        print("warning:", message)
warnings.showwarning = show
"""

logger = logging.getLogger("mkdocs.gallery")


@dataclass(frozen=True)
class Outcome:
    """What each cell printed, and the figure as a PNG."""

    printed: list[str]
    figure: bytes


def scripts() -> list[Path]:
    return sorted(GALLERY.glob("*.py"))


def can_run(script: Path) -> bool:
    needs_modflow = '"modflow6"' in script.read_text(encoding="utf-8")
    return bool(not needs_modflow or shutil.which("mf6") or os.getenv("BAYESKRIG_REQUIRE_MODFLOW"))


def run(script: Path) -> Outcome:
    """In a process and a folder of its own."""
    marked = CELL.sub(f"print(chr({ord(BREAK)}))\n", script.read_text(encoding="utf-8"))
    settings = {"MPLBACKEND": "agg", "OPENBLAS_NUM_THREADS": "1", "PYTHONUTF8": "1"}
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "example.py").write_text(PRELUDE + marked, encoding="utf-8")
        ended = subprocess.run(
            [sys.executable, "example.py"],
            cwd=folder,
            env=os.environ | settings,
            capture_output=True,
            encoding="utf-8",
        )
        if ended.returncode:
            raise RuntimeError(f"{script.name} failed:\n{ended.stderr}")
        figure = Path(folder, f"{script.stem}.png").read_bytes()
    return Outcome(ended.stdout.split(BREAK)[1:], figure)


def run_all() -> dict[Path, Outcome]:
    """Those that can be run on this machine."""
    chosen = list(filter(can_run, scripts()))
    with ThreadPoolExecutor(min(os.cpu_count() or 1, 4)) as pool:
        return dict(zip(chosen, pool.map(run, chosen), strict=True))


def printed_block(text: str) -> str:
    """With long lines folded, as a terminal would fold them."""
    lines = [
        textwrap.fill(line, 104, subsequent_indent="    ") if len(line) > 104 else line.rstrip()
        for line in text.strip("\n").splitlines()
    ]
    return "```text\n" + "\n".join(lines) + "\n```"


def page(script: Path, printed: list[str] | None) -> str:
    source = script.read_text(encoding="utf-8")
    title, _, question = (ast.get_docstring(ast.parse(source)) or "").partition("\n\n")
    parts = [f"# {title}", question]
    cells = CELL.split(source)[1:]
    for cell, output in zip(cells, printed or [""] * len(cells), strict=True):
        comments = re.match(r"(?:#.*\n)*", cell)[0]
        code = cell.removeprefix(comments).strip()
        parts.append(re.sub(r"(?m)^# ?", "", comments).strip())
        if code:
            parts.append(f"```python\n{code}\n```")
        if output.strip():
            parts.append(printed_block(output))
        if "savefig" in code:
            parts.append(f"![{title}]({script.stem}.png)")
    parts.append(f'The whole script is <a href="{script.name}" download>{script.name}</a>.')
    return "\n\n".join(parts)


def on_files(files: Files, config: MkDocsConfig) -> Files:
    outcomes = run_all()
    for script in scripts():
        name = f"gallery/{script.stem}"
        printed = None
        if script in outcomes:
            printed = outcomes[script].printed
            files.remove(files.get_file_from_path(f"{name}.png"))
            files.append(File.generated(config, f"{name}.png", content=outcomes[script].figure))
        else:
            logger.info("%s is not run, since mf6 is not on the PATH", script.name)
        files.append(File.generated(config, f"{name}.md", content=page(script, printed)))
    return files


def on_page_markdown(markdown: str, **_: object) -> str:
    """On GitHub a link leads to the script, and on the site to its page."""
    return re.sub(r"(\]\((?:\.\./)?gallery/\w+)\.py\)", r"\1.md)", markdown)

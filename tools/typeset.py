r"""An MkDocs hook that turns GitHub's maths into MathML, which browsers lay out with no script.

A displayed formula is a fenced block in the language `math`, and an inline one is $`x^2`$. An
equation's number is written at its end as `\qquad (1)`, since GitHub garbles `\tag`. A formula that
would come out wrong, here or on GitHub, stops the build.
"""

import html
import re
from itertools import accumulate, pairwise
from xml.etree.ElementTree import Element, tostring

from latex2mathml.converter import convert_to_element
from markdown import Extension, Markdown
from markdown.inlinepatterns import InlineProcessor
from markdown.preprocessors import Preprocessor
from mkdocs.config.defaults import MkDocsConfig
from mkdocs.exceptions import PluginError

# Both patterns match code too, so that what looks like a formula within it is passed over.
FENCE = re.compile(
    r"^(?P<indent> *)(?P<fence>(?P<mark>[`~])(?P=mark){2,})(?P<language>[^`\n]*)\n"
    r"(?P<latex>.*?)^ *(?P=fence)(?P=mark)* *$",
    re.MULTILINE | re.DOTALL,
)
SPAN = r"(?<!\\)\$`(?P<latex>[^`]+)`\$|(?<![\\`])(?P<ticks>`+)(?!`).+?(?<!`)(?P=ticks)(?!`)"
NUMBER = re.compile(r"\\qquad\s*(\(\d+\))\s*$")

REFUSED = {
    r"\\tag\b": r"GitHub garbles \tag. End the formula with \qquad (1)",
    r"\\operatorname\b": r"GitHub refuses \operatorname. Use \mathrm",
    r"\\begin\{(?!(?:align\*|array|cases|[bp]?matrix)\})": "this environment is not known",
}
ARGUMENTS = {"mfrac": 2, "mover": 2, "msub": 2, "msup": 2, "munder": 2, "msubsup": 3}
FUNCTIONS = {"cos", "exp", "log", "sin"}


def mathml(latex: str, display: str = "inline") -> str:
    """Raises a PluginError that quotes the formula, if it is faulty."""
    try:
        root = _parsed(latex, display)
    except Exception as error:  # those of latex2mathml have no base class of their own
        reason = str(error) or type(error).__name__
        raise PluginError(f"cannot typeset {latex.strip()}: {reason}") from error
    for element in list(root.iter()):
        _mend(element)
    return tostring(root, encoding="unicode", method="html")


def _parsed(latex: str, display: str) -> Element:
    """latex2mathml lets most mistakes through, so they are looked for here."""
    for pattern, reason in REFUSED.items():
        if re.search(pattern, latex):
            raise ValueError(reason)
    if display == "inline" and "|" in latex:
        raise ValueError(r"on GitHub a bar ends a table's cell. Use \mid, or \lvert and \rvert")
    steps = ({"{": 1, "}": -1}.get(token, 0) for token in re.findall(r"\\.|[{}]", latex))
    depths = list(accumulate(steps, initial=0))
    if min(depths) < 0 or depths[-1]:
        raise ValueError("its braces do not match")
    # latex2mathml makes a plain tilde of \sim, and italics of one upright letter.
    latex = re.sub(r"\\sim(?![A-Za-z])", "∼", latex)
    latex = re.sub(r"\\mathrm\{([A-Za-z]+)\}", r"{\\text{\1}}", latex)
    root = convert_to_element(latex, display=display)
    for element in root.iter():
        element.text = html.unescape(element.text or "")
        if unknown := re.search(r"\\[A-Za-z]+", element.text):
            raise ValueError(f"{unknown[0]} is not a known command")
        if len(element) != ARGUMENTS.get(element.tag, len(element)):
            raise ValueError("an argument is missing")
    return root


def _mend(element: Element) -> None:
    """Bring the shapes and the spacing that browsers give it near to TeX's."""
    text = element.text or ""
    if text == "∼":
        element.tag = "mo"
    elif element.tag == "mo" and text in {"|", "‖", "/", "∇", "∂", "⊤"}:
        element.attrib.update(lspace="0", rspace="0", stretchy="false")
    elif element.tag == "mi" and re.fullmatch("[Α-Ω]", text):
        element.set("mathvariant", "normal")
    elif element.tag == "mover":
        element.set("accent", "true")
    for before, after in pairwise(element):
        if before.text in FUNCTIONS and after.tag == "mi":
            before.text = f"{before.text}\N{THIN SPACE}"
        if before.text in {"(", "[", "=", ","} and after.text == "−":  # a sign, not a difference
            after.attrib.update(lspace="0", rspace="0")


def displayed(latex: str) -> str:
    """The number is set apart, for the style sheet to put at the margin."""
    number = NUMBER.search(latex)
    label = f"<span>{number[1]}</span>" if number else ""
    return f'<div class="equation">{mathml(NUMBER.sub("", latex), "block")}{label}</div>'


class Fences(Preprocessor):
    def run(self, lines: list[str]) -> list[str]:
        return FENCE.sub(self._typeset, "\n".join(lines)).split("\n")

    def _typeset(self, match: re.Match[str]) -> str:
        if match["language"].strip() != "math":
            return match[0]
        return f"\n{match['indent']}{self.md.htmlStash.store(displayed(match['latex']))}\n"


class Spans(InlineProcessor):
    def handleMatch(self, m: re.Match[str], data: str) -> tuple[str | None, int | None, int | None]:
        if m["latex"] is None:
            return None, None, None
        # Markdown takes a bare <math> for a block, and would drop the paragraph around it.
        return self.md.htmlStash.store(f"<span>{mathml(m['latex'])}</span>"), m.start(), m.end()


class Maths(Extension):
    def extendMarkdown(self, md: Markdown) -> None:
        """Each comes just before the processor that would take the formula for code."""
        md.preprocessors.register(Fences(md), "math_fences", 28)
        md.inlinePatterns.register(Spans(SPAN, md), "math_spans", 195)


def on_config(config: MkDocsConfig) -> None:
    config.markdown_extensions.append(Maths())

"""Write the docs' tables of options and of methods from their declarations: `make tables`."""

import re
from collections.abc import Iterable, Sequence
from pathlib import Path

from bayeskrig.methods.description import ALWAYS_TAKEN, RUNNING, Description, Feature
from bayeskrig.methods.table import METHODS, ignored, refusals
from bayeskrig.options.catalogue import OPTIONS
from bayeskrig.options.declaration import Option, declared
from bayeskrig.options.study import Options

DOCS = Path(__file__).parents[1] / "docs"
# A study has these features only by giving an option, which a method may refuse outright.
_THROUGH = {
    Feature.LIKELIHOOD: "inference",
    Feature.AVERAGING: "inference",
    Feature.OPEN_SHAPE: "covariance",
    Feature.TIMED: "covariance",
}


def _table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    lines = ["| " + " | ".join(row) + " |" for row in (header, *rows)]
    lines.insert(1, "|" + "---|" * len(header))
    return "\n".join(lines)


def options_table() -> str:
    keyed = [option for option in OPTIONS if option.section is not None]
    sections = list(dict.fromkeys(option.section for option in keyed))
    keyed.sort(key=lambda option: sections.index(option.section))
    return _table(["Key", "Flag", "Meaning"], map(_option_row, keyed))


def _option_row(option: Option) -> list[str]:
    key = f"{option.section}.{option.name}".lstrip(".")
    flag = f"`{option.flag}`" if option.commands else ""
    default = f" The default is {option.default}." if option.default else ""
    return [f"`{key}`", flag, option.help + default]


def methods_table() -> str:
    """A row for each feature that some method cannot take, then the mixes that cannot be."""
    names = [option.name for option in declared(Options) if option.name != "execution"]
    features = [
        *Feature,
        *(name for name in names if name not in ALWAYS_TAKEN | RUNNING),
        "retries",
    ]
    rows = []
    for feature in features:
        cells = [_cell(method, feature) for method in METHODS.values()]
        if set(cells) != {"Yes"}:
            rows.append([_label(feature), *cells])
    table = _table(["", *(f"`{name}`" for name in METHODS)], rows)
    return table + "\n\n" + _table(["Method", "In combination"], _mixes())


def _label(feature: str) -> str:
    return feature if isinstance(feature, Feature) else f"`{feature}`"


def _cell(method: Description, feature: str) -> str:
    if feature == Feature.PRECOMPUTED and not method.needs_model:
        return "Ignored"
    if refusals(method, {feature, _THROUGH.get(feature, feature)}):
        return "No"
    return "Ignored" if ignored(method, {feature}) else "Yes"


def _mixes() -> Iterable[list[str]]:
    for name, method in METHODS.items():
        sentences = []
        for rule in method.refuses:
            mix = " with ".join(map(_label, rule.when))
            unless = " or ".join(map(_label, rule.unless))
            if len(rule.when) > 1:
                sentences.append(f"Refuses {mix}{f', unless with {unless}' if unless else ''}.")
            elif unless:
                sentences.append(f"Does not refuse {mix} with {unless}.")
        for rule in method.ignores:
            if rule.when:
                mix = " and ".join(map(_label, rule.when))
                options = ", ".join(map(_label, sorted(rule.options - (RUNNING - {"retries"}))))
                sentences.append(f"With {mix}, ignores {options}.")
        if sentences:
            yield [f"`{name}`", "<br>".join(sentences)]


def pages() -> dict[Path, str]:
    """Each page that has such a table, as it should be."""
    tables = {DOCS / "config.md": options_table(), DOCS / "choosing.md": methods_table()}
    marked = re.compile(r"(?<=<!-- made by `make tables` -->\n).*?(?=<!-- end -->)", re.DOTALL)
    updated = {}
    for path, table in tables.items():
        before, after = marked.split(path.read_text(encoding="utf-8"))
        updated[path] = f"{before}\n{table}\n\n{after}"
    return updated


if __name__ == "__main__":
    for page, text in pages().items():
        page.write_text(text, encoding="utf-8")

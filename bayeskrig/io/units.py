"""Units as laboratories and agencies spell them, and the conversions between them."""

import re
import unicodedata
from functools import lru_cache
from typing import NamedTuple


class Unit(NamedTuple):
    """A value in it is `scale * value + offset` in the base unit of its `kind`."""

    kind: str
    scale: float = 1.0
    offset: float = 0.0


_PREFIXES = {"f": 1e-15, "p": 1e-12, "n": 1e-9, "u": 1e-6, "m": 1e-3, "": 1.0, "k": 1e3}
_FOOT = 0.3048


def _prefixed(symbol: str, kind: str, scale: float = 1.0) -> dict[str, Unit]:
    return {prefix + symbol: Unit(kind, scale * size) for prefix, size in _PREFIXES.items()}


def _of_kind(kind: str, **scales: float) -> dict[str, Unit]:
    return {symbol: Unit(kind, scale) for symbol, scale in scales.items()}


_AMOUNTS = {
    **_prefixed("g", "mass"),
    "mcg": Unit("mass", 1e-6),
    **_prefixed("bq", "activity"),
    "megabq": Unit("activity", 1e6),
    "gbq": Unit("activity", 1e9),
    **_prefixed("ci", "activity", 3.7e10),
    **_prefixed("mol", "moles"),
    **_prefixed("eq", "charge"),
}
_LENGTHS = _of_kind("length", mm=1e-3, cm=1e-2, m=1, km=1e3, ft=_FOOT, inch=_FOOT / 12)
_LENGTHS |= _of_kind("length", usft=1200 / 3937, mile=5280 * _FOOT)
_PER = _of_kind("volume", l=1, dm3=1, ml=1e-3, cm3=1e-3, dl=0.1, m3=1e3)
_PER |= _of_kind("mass", kg=1e3, g=1) | _of_kind("moles", mol=1) | _of_kind("area", m2=1, ha=1e4)
# ppt is left out, since it means parts per thousand in the sea and per trillion in the air.
_WHOLE = _of_kind("ratio", ppm=1e-6, ppmv=1e-6, ppb=1e-9, ppbv=1e-9, pptv=1e-12)
_WHOLE |= {"%": Unit("ratio", 1e-2)} | _LENGTHS
_WHOLE |= _of_kind("pressure", pa=1, hpa=100, kpa=1e3, mbar=100, bar=1e5, psi=6894.757293168)
_WHOLE |= _of_kind("speed", **{"m/s": 1, "km/h": 1 / 3.6, "knot": 1852 / 3600, "mph": 0.44704})
_WHOLE |= _of_kind("flow", **{"m3/s": 1, "l/s": 1e-3, "ft3/s": _FOOT**3, "cfs": _FOOT**3})
_WHOLE |= _of_kind("conductivity", **{"us/cm": 1, "umho/cm": 1, "ms/cm": 1e3, "ms/m": 10})
_WHOLE |= {
    "k": Unit("temperature"),
    "degc": Unit("temperature", 1, 273.15),
    "degf": Unit("temperature", 5 / 9, 459.67 * 5 / 9),
}
_SPELLINGS = (
    (r"parts per million", "ppm"),
    (r"parts per billion", "ppb"),
    (r"us survey foot|ftus", "usft"),
    (r"cubic met(er|re)s?", "m3"),
    (r"met(er|re)s?\b", "m"),
    (r"lit(er|re)s?\b", "l"),
    (r"grams?\b", "g"),
    (r"\b(feet|foot)\b", "ft"),
    (r"mhos\b", "mho"),
    (r"^(in|inches)$", "inch"),
    (r"^(mile|knot)s$", r"\1"),
    (r"\bpico", "p"),
    (r"\bnano", "n"),
    (r"\bmicro", "u"),
    (r"\bmilli", "m"),
    (r"\bcenti(?!grade)", "c"),
    (r"\bkilo", "k"),
    (r"^(°|deg(rees?)?)?[ _]?(celsius|centigrade)$|^(°|deg(rees?)?)[ _]?c$", "degc"),
    (r"^(°|deg(rees?)?)?[ _]?fahrenheit$|^(°|deg(rees?)?)[ _]?f$", "degf"),
    (r"^kelvin$", "k"),
    (r"^percent$", "%"),
    (r" per ", "/"),
    (r"[ .·]([a-z]+)-1\b", r"/\1"),
    (r"[ .·]([a-z]+)-([23])\b", r"/\1\2"),
    (r" ?/ ?", "/"),
)
_UDUNITS = (
    *(("megabq", "MBq"), ("gbq", "GBq"), ("bq", "Bq"), ("ci", "Ci"), ("mcg", "ug"), ("eq", "mol")),
    *(("degc", "degC"), ("degf", "degF"), ("^k$", "K"), ("pa$", "Pa"), ("cfs", "ft3/s")),
    *(("usft", "US_survey_foot"), ("mph", "mile/h"), ("^us/|^umho/", "uS/"), ("^ms/", "mS/")),
    ("/ha", "/hectare"),
)
_IN_A_NAME = re.compile(
    r"(?:^|[ _.,-])(?:([pnuµμm]g|pci|bq)(?:[ _./]|_per_)?(l|kg|m3|m³)|(pp[mb]v?))$", re.IGNORECASE
)


@lru_cache(maxsize=4096)
def parse_unit(text: str) -> Unit:
    """An unknown unit measures only itself. So does each basis, as in mg/l as N."""
    plain = _in_symbols(text)
    whole = _known(plain.replace(" ", ""))
    if whole is not None:
        return whole
    head, _, basis = plain.partition(" ")
    unit = _known(head)
    if unit is None:
        return Unit(f"only {plain}")
    return unit._replace(kind=f"{unit.kind}, {re.sub(r'[ ()]', '', basis)}")


def _in_symbols(text: str) -> str:
    plain = " ".join(unicodedata.normalize("NFKC", text).replace("MBq", "megabq").split())
    plain = plain.casefold().translate(str.maketrans("μ−", "u-", "^*"))
    for pattern, symbol in _SPELLINGS:
        plain = re.sub(pattern, symbol, plain)
    return plain


def in_udunits(text: str) -> str:
    """As NetCDF's readers expect it. A unit that is not known here stays as it is written."""
    if not is_unit(text) or re.fullmatch(r"[pnuµmk]?g(/(m?[lL]|kg|m3)| (m-3|[lL]-1|kg-1))", text):
        return text
    plain = _in_symbols(text)
    plain = plain.replace(" ", "") if _known(plain.replace(" ", "")) else plain.partition(" ")[0]
    for pattern, symbol in _UDUNITS:
        plain = re.sub(pattern, symbol, plain)
    return plain


def _known(plain: str) -> Unit | None:
    if plain in _WHOLE:
        return _WHOLE[plain]
    top, _, bottom = plain.partition("/")
    if top not in _AMOUNTS or bottom not in _PER:
        return None
    kind = f"{_AMOUNTS[top].kind} per {_PER[bottom].kind}"
    return Unit(kind.replace("moles per moles", "ratio"), _AMOUNTS[top].scale / _PER[bottom].scale)


def is_unit(text: str) -> bool:
    return not parse_unit(text).kind.startswith("only ")


def is_concentration(text: str) -> bool:
    kind = parse_unit(text).kind
    return is_unit(text) and (" per " in kind or kind.startswith("ratio"))


def conversion(source: str, target: str) -> tuple[float, float] | None:
    """The factor, and what is then added. None if the two measure different things."""
    given, wanted = parse_unit(source), parse_unit(target)
    if given.kind != wanted.kind:
        return None
    # Rounded, so that a power of ten is exact.
    factor = float(f"{given.scale / wanted.scale:.14g}")
    return factor, (given.offset - wanted.offset) / wanted.scale


def length_factor(source: str, target: str) -> float:
    """It is 1 unless both are known lengths."""
    lengths = parse_unit(source).kind == parse_unit(target).kind == "length"
    return parse_unit(source).scale / parse_unit(target).scale if lengths else 1.0


def unit_in_name(name: str) -> str:
    """A concentration at the end of a column's name, as in benzene_ug_l."""
    match = _IN_A_NAME.search(name)
    if match is None:
        return ""
    return match[3] or f"{match[1]}/{match[2]}"

"""Which column is which: the names that people give them."""

import re
import unicodedata
from collections.abc import Collection, Iterable, Mapping

from bayeskrig.errors import InputError
from bayeskrig.options.spelling import setting
from blackbox.errors import nearest_hint

_USUAL = {
    "time": "date datetime timestamp sampledate sampled samplingdate datesampled sampletime datum",
    "site": "well wellname wellid station stationid stationname sitename siteid sensor sensorid "
    "location locationid borehole",
    "x": "xcoord xcoordinate easting eastings east",
    "y": "ycoord ycoordinate northing northings north",
    "z": "",
    "coordinate_unit": "coordunits coordinateunits",
    "longitude": "lon long lng",
    "latitude": "lat",
    "value": "result resultvalue concentration conc measurement reading",
    "unit": "units resultunit resultunits",
    "constituent": "analyte pollutant determinand substance chemical",
    "nondetect": "censored nd",
    "detected": "detect detectflag",
    "qualifier": "flag flags",
    "limit": "detectionlimit reportinglimit lod dl mdl",
}
ROLES = (*_USUAL, "noise")  # a noise column is used only when it is named
# These too are roles only when they are named, and until then a column may bear their names.
NAMED_ROLES = ("variable", "start", "top", "bottom", "footprint", "quantitation_limit")
_ROLE_OF = {name: role for role, names in _USUAL.items() for name in (role, *names.split())}
_BRACKETS = re.compile(r"\s*[(\[]([^)\]]*)[)\]]\s*$")


def key(name: object) -> str:
    """Names are compared without case or stray spaces."""
    return " ".join(unicodedata.normalize("NFKC", str(name)).split()).casefold()


def bare(name: object) -> str:
    """Also without punctuation, or a unit in brackets."""
    return re.sub(r"[\W_]", "", _BRACKETS.sub("", key(name)))


def bracketed(name: object) -> str:
    match = _BRACKETS.search(str(name))
    return match[1].strip() if match else ""


def usual_role(name: object) -> str | None:
    return _ROLE_OF.get(bare(name))


def words_of(name: object) -> list[str]:
    """Those of a name in any style, such as SiteLatitude or SITE_LATITUDE, without its unit."""
    text = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", _BRACKETS.sub("", str(name)))
    return re.findall(r"[^\W_]+", key(text))


def told_apart_by_position(names: Iterable[object], asked: Iterable[str]) -> list[object]:
    """A name that repeats gets its column's number. One that has a role stays, to be refused."""
    names = list(names)
    keys = [key(name) for name in names]
    kept = {"", *map(key, asked)}
    distinct = []
    for number, (name, own) in enumerate(zip(names, keys, strict=True), 1):
        shared = usual_role(name) in (None, "qualifier", "limit")
        if keys.count(own) > 1 and own not in kept and shared:
            unit = f" ({bracketed(name)})" if bracketed(name) else ""
            name = f"{_BRACKETS.sub('', str(name))}, column {number}{unit}"
        distinct.append(name)
    return distinct


def listing(items: Iterable[object], most: int) -> str:
    names = [str(item)[:60] for item in items]
    return ", ".join(names[:most]) + (", …" if len(names) > most else "")


def assign_roles(
    names: Iterable[object],
    named: Mapping[str, str],
    source: str,
    preferred: Mapping[str, str] | None = None,
    unfit: Collection[str] = (),
) -> dict[str, str]:
    """For each role, its column: the one named, or one called by the role, or by a usual name.

    A role that is named "" has none. Where the names give none or several, the `preferred` column
    is taken. Those that are `unfit` for the role that their name suggests are passed over.
    """
    for role in named:
        if role not in (known := (*ROLES, *NAMED_ROLES)):
            raise InputError(f"columns has no role {role!r}. {nearest_hint(role, known)}")
    roles = {role: name for role, name in named.items() if name != ""}
    taken = {key(name) for name in (*roles.values(), *unfit)}
    free = [str(name) for name in names if key(name) not in taken]
    preferred = {role: name for role, name in (preferred or {}).items() if name in free}
    for role in (role for role in _USUAL if role not in named):
        found = [name for name in free if usual_role(name) == role]
        found = [
            name for name in found if preferred.get(role) == name or name not in preferred.values()
        ]
        found = [name for name in found if bare(name) == role] or found
        if len({key(name) for name in found}) != 1 and role in preferred:
            found = [preferred[role]]
        if len({key(name) for name in found}) > 1 and role not in ("qualifier", "site"):
            raise InputError(
                f"{source}: both {found[0]!r} and {found[1]!r} could be the {role}. "
                f"Choose with {setting('columns', role)}."
            )
        if found:
            roles[role] = found[0]
    if named.get("longitude") or named.get("latitude") or not ("x" in roles or "y" in roles):
        pair = {"x": roles.get("longitude"), "y": roles.get("latitude")}
        roles |= {axis: name for axis, name in pair.items() if name}
    return roles

"""What the text of one cell is: a number, a date, a word for no data, or a laboratory's mark."""

import re

NUMBER = r"[+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?"
CLOCK = r"(\d{1,2}):(\d\d)(:\d\d(?:\.\d+)?)?\s*([ap]m)?\s*(z|utc|gmt|[+-]\d\d(?::?\d\d)?)?"
MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
YES = {"1", "1.0", "true", "t", "yes", "y"}
NO = {"0", "0.0", "false", "f", "no", "n"}

_NO_DATA = re.compile(
    r"|n/?a|n\.a\.|nan|nat|null|none|#n/a|[-–—]+|\.|\*+|missing|n/?[sm]"
    r"|no[ _-]?(data|value|sample|result)"
    r"|not[ _](available|sampled|measured|analy[sz]ed|reported|recorded|tested)"
)
_DAY = r"(?:[0-2]?\d|3[01])"
_MONTH = rf"(?:{'|'.join(MONTHS)})[a-z]*"
_DATE = re.compile(
    rf"(\d{{4}}[-/.](?:{_DAY}|{_MONTH})[-/.]{_DAY}|{_DAY}[-/.]{_DAY}[-/.](\d\d|\d{{4}})"
    rf"|[12]\d{{3}}-(0\d|1[0-2])|{_DAY}[-/. ]+{_MONTH}[-/., ]+\d{{2,4}}"
    rf"|{_MONTH}[-/. ]+{_DAY}[-/., ]+\d{{2,4}})([t ,]+\d.*)?"
)
_LIMIT = r"(?:l\.?o\.?[dqr]\.?|[mi]?dl|m?rl|[pe]?ql|det\w*|quanti\w*|report\w*)(?: \w+){0,2}"
# These say that a result is below a limit, and cannot mean anything else.
_IN_WORDS = re.compile(
    rf"\*?(not?n?[ _-]?detect(ed|able|s)?|none detected|undetected|less than|b[dqr]l|blo[dq]"
    rf"|(present |detected )?(<=?|below|under|less than) ?(the |method |daily )?{_LIMIT}"
    r"|detected,? not quantified|left[ -]censored|n\.d\.?)"
)
_CODE = re.compile(r"<=?|≤|nd|lt|[jbdh]?u[jbdhelmqx]{0,2}")


def is_number(cell: str) -> bool:
    """With either decimal mark, and perhaps as a limit."""
    plain = cell.lstrip("<> ").replace(",", ".").replace("\u2212", "-")
    return re.fullmatch(NUMBER, plain) is not None


def is_date(cell: str) -> bool:
    return _DATE.fullmatch(cell.lower()) is not None


def is_clock(cell: str) -> bool:
    return re.fullmatch(CLOCK, cell.lower()) is not None


def is_no_data(cell: str) -> bool:
    return _NO_DATA.fullmatch(cell.casefold()) is not None


def says_below(cell: str) -> bool:
    """In words, such as Not Detected or <LOQ."""
    return _IN_WORDS.fullmatch(" ".join(cell.casefold().split())) is not None


def codes_of(cell: str) -> list[str]:
    """The parts of a compound qualifier, such as U,D. A sentence or a number has none."""
    codes = re.findall(r"[<>]=?|[≤≥]|[^\W_]+", cell.casefold())
    return codes if all(len(code) <= 3 and not code.isdigit() for code in codes) else []


def marks_nondetect(cell: str) -> bool:
    """As a qualifier does, by a code or in words."""
    return says_below(cell) or any(_CODE.fullmatch(code) for code in codes_of(cell))

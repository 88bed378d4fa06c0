"""Units of measure as headings spell them: `$/MWh`, `MW/min`, `k€`, `Btu_per_kWh`, `% of Pmax`."""

import re
from typing import NamedTuple

MMBTU_PER_MWH = 3.412141633


class Quantity(NamedTuple):
    """So many of MW^power * h^hours * money^money * MMBtu^heat. A period counts as 1."""

    factor: float = 1.0
    power: int = 0
    hours: int = 0
    money: int = 0
    heat: int = 0

    @property
    def dimension(self) -> tuple[int, ...]:
        return self.power, self.hours, self.money, self.heat

    def times(self, other: "Quantity", exponent: int) -> "Quantity":
        power, hours, money, heat = (
            a + exponent * b for a, b in zip(self.dimension, other.dimension, strict=True)
        )
        return Quantity(self.factor * other.factor**exponent, power, hours, money, heat)


_CURRENCIES = {"$": "$ usd dollar dollars", "€": "€ eur euro euros", "£": "£ gbp", "¥": "¥ jpy cny rmb"}
_CURRENCIES |= {
    code.upper(): code for code in ("aud", "cad", "nzd", "chf", "sek", "nok", "dkk", "inr", "brl")
}
_CURRENCY_OF = {word: sign for sign, words in _CURRENCIES.items() for word in words.split()}
_PREFIXES = {"": 1e-6, "k": 1e-3, "m": 1.0, "g": 1e3, "t": 1e6}
# These scale money, and mean nothing without it.
_MULTIPLES = {"k": 1e3, "thousand": 1e3, "000": 1e3, "1000": 1e3, "m": 1e6, "mm": 1e6, "million": 1e6}
_SPELLINGS = {
    "h hr hrs hour hours std": Quantity(hours=1),
    "min mins minute minutes": Quantity(1 / 60, hours=1),
    "s sec second seconds": Quantity(1 / 3600, hours=1),
    "d day days": Quantity(24, hours=1),
    "period periods step steps timestep interval intervals snapshot snapshots start event": Quantity(),
    "pu fraction share ratio cf": Quantity(),
    "% percent percentage pct": Quantity(0.01),
    "ct cent cents ¢": Quantity(0.01, money=1),
    "mmbtu dth": Quantity(heat=1),
    "therm": Quantity(0.1, heat=1),
    "btu": Quantity(1e-6, heat=1),
}
_WORDS = {word: quantity for words, quantity in _SPELLINGS.items() for word in words.split()}
for _prefix, _size in _PREFIXES.items():
    _WORDS |= dict.fromkeys((f"{_prefix}w", f"{_prefix}we", f"{_prefix}wel"), Quantity(_size, power=1))
    _WORDS |= dict.fromkeys((f"{_prefix}wh", f"{_prefix}whe", f"{_prefix}whr"), Quantity(_size, 1, 1))
    _WORDS[f"{_prefix}whth"] = Quantity(_size * MMBTU_PER_MWH, heat=1)
    _WORDS[f"{_prefix}j"] = Quantity(_size * MMBTU_PER_MWH / 3600, heat=1)
for _word in _CURRENCY_OF:
    _WORDS |= {prefix + _word: Quantity(_MULTIPLES.get(prefix, 1.0), money=1) for prefix in ("", "k", "m")}
_FILLER = re.compile(
    r"in|of|us|el|e|ac|net|nominal|rated|installed|nameplate|capacity|cap|pmax|pnom|p|max|nom|forecast|actual"
    r"|summer|winter|avg|average|(?:19|20)\d\d"
)
_RESPELT = (
    (r"\bp\.\s?u\b\.?|\bper[ -]unit\b|\b0\s?(?:-|to)\s?1\b", " pu "),
    (r"(?<=wh)[ -]?(?:th|thermal|fuel|t)\b", "th"),
    (r"\b([kmg]) (wh?)\b", r"\1\2"),
    (r"\bper\b", "/"),
    ("²", "2"),
)


def words_of(text: str) -> list[str]:
    text = text.casefold().replace("_", " ")
    for pattern, replacement in _RESPELT:
        text = re.sub(pattern, replacement, text)
    return re.findall(r"[^\W\d]+|\d+|[^\w\s()\[\]^*·.,'-]", text)


def parse_quantity(text: str) -> Quantity | None:
    """None if a word of it is unknown. All that follows a stroke divides: `$/MW h` is `$/MWh`."""
    whole, last, sign, multiple = Quantity(), None, 1, 1.0
    for word in words_of(text):
        if word == "/":
            sign, last = -1, None
        elif word in _WORDS or (word == "2" and last is not None):
            last = _WORDS.get(word) or last
            assert last is not None
            whole = whole.times(last, sign)
        elif word in _MULTIPLES and sign == 1:
            multiple *= _MULTIPLES[word]
        elif not _FILLER.fullmatch(word):
            return None
    return None if multiple != 1 and not whole.money else whole._replace(factor=whole.factor * multiple)


def states_a_unit(text: str) -> bool:
    """Whether it says more than `net` or `forecast` do."""
    return any(not _FILLER.fullmatch(word) for word in words_of(text))


def currency_of(text: str) -> str | None:
    words = [word if word in _CURRENCY_OF else word.lstrip("km") for word in words_of(text)]
    return next((_CURRENCY_OF[word] for word in words if word in _CURRENCY_OF), None)

"""What the words of a `type` or a `fuel` say about a plant."""

import re


def _words(within: str, whole: str) -> re.Pattern[str]:
    return re.compile(rf"{within}|(?<![a-z])(?:{whole})(?![a-z])", re.IGNORECASE)


WIND = _words("wind|[eé]olien|e[oó]lic", "wnd|wt|wtg")
SOLAR = _words("solar|solaire|[fp]h?otovolt", "r?t?pv|[ud]pv|utilitypv|sun|csp")
_FLOWING = _words("run.?of.?(?:the.?)?river|laufwasser|tidal", "ror|wave|vre|renewables?")
# Output that the weather decides.
WEATHER = re.compile("|".join(each.pattern for each in (WIND, SOLAR, _FLOWING)), re.IGNORECASE)
HYDRO = _words("hydro(?!gen)|wasser", "wat|water")
_STORES = _words("batter|storage|pumped|speicher|flywheel|li.?ion|lithium", "bess|ess|phs|psh|caes")
_CARBON = _words("carbon|captur", "ccs|co2")
# The headings of columns that may hold such words.
LABEL = re.compile("type|fuel|tech|carrier|categor|source|class|kind|mover", re.IGNORECASE)


def says_storage(label: str) -> bool:
    return _STORES.search(label) is not None and not _CARBON.search(label)

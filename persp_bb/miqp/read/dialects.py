"""Restates other tools' LP and MPS text in the dialect that SCIP reads.

Lines keep their numbers, for error messages, unless a whole section has to be added or moved.
"""

import re
from typing import NamedTuple

from ucmodels.errors import InputError

_NAME = r"[^\s\[\]+\-:<>=*^]"
# A comment, a number, or a name with an index in square brackets, which SCIP would take for a quadratic part.
_INDEXED = re.compile(
    rf"\\.*|[\d.]+(?:[eE][+-]?\d+)?|(?P<name>{_NAME}+(?:\[[^\s\[\]^*]*\]{_NAME}*)+)|{_NAME}+",
)
_ALIAS = "indexed_name_"
_SQUARE = re.compile(r"\^(\s*)2(?:\.0*)?(?![\d.])")
_NEGATED = re.compile(r"-(\s*)\[([^\]]*)\]")
_TERM_START = re.compile(r"(\d[eE][+-]\d)|([+-])|\A(?=\s*[^\s+-])")
_FLAGGED_SECTION = re.compile(r"^[ \t]*(?:lazy constraints|user cuts)[ \t]*$", re.IGNORECASE | re.MULTILINE)
_SECTION = re.compile(
    r"^[ \t]*(general constraints?|gencons|g\.c\.|pwlobj|scenario[ \t]+\w+"
    r"|m..imi[sz]e[ \t]+multi-objectives)[ \t]*$",
    re.IGNORECASE | re.MULTILINE,
)
_GENERAL_KIND = re.compile(r"=\s*([A-Z][A-Z_0-9]+)\s*\(")
_BODY = r"(?:[ \t*].*\n|\n)*"
_QUADRATIC_SECTION = re.compile(rf"^(QUADOBJ|QMATRIX|QSECTION)\b(.*)\n({_BODY})", re.MULTILINE)
_LATE_SOS = re.compile(rf"^((?:Q[A-Z]+\b.*\n{_BODY})+)(SOS\b.*\n{_BODY})", re.MULTILINE)
_REFUSED_MPS = re.compile(r"^(GENCONS|PWLOBJ|PWLCON|SCENARIOS|CSECTION)\b", re.MULTILINE)


class Restated(NamedTuple):
    text: str
    # The name in the file of each name that was replaced.
    names: dict[str, str]
    notices: list[str]


def restate(text: str, kind: str) -> Restated:
    if kind == "lp":
        return _restate_lp(text)
    return _restate_mps(text + "\n") if kind == "mps" else Restated(text, {}, [])


def _restate_lp(text: str) -> Restated:
    aliases: dict[str, str] = {}

    def alias(token: re.Match[str]) -> str:
        return aliases.setdefault(token[0], f" {_ALIAS}{len(aliases)}_") if token["name"] else token[0]

    text = _SECTION.sub(lambda heading: _general_section(heading, text), text)
    if re.search(rf"{_NAME}\[", text):
        text = _INDEXED.sub(alias, text)
    text = _NEGATED.sub(_negated, _SQUARE.sub(r"^2\1", text))
    # SCIP would give the constraint before such a heading the flags of those after it.
    text = _FLAGGED_SECTION.sub(r"Subject To \g<0>", text)
    return Restated(text, {ours.strip(): theirs for theirs, ours in aliases.items()}, [])


def _negated(part: re.Match[str]) -> str:
    """- [ a - b ] as + [ - a + b ]."""
    terms = _TERM_START.sub(lambda start: start[1] or ("+" if start[2] == "-" else "-"), part[2])
    return f"+{part[1]}[{terms}]"


def _general_section(heading: re.Match[str], text: str) -> str:
    """Gurobi lists indicators among its general constraints. They are the only ones that SCIP can read."""
    place, what = heading.start(1), f"the section {heading[1]!r}"
    if heading[1].lower().startswith("g"):
        if (other := _GENERAL_KIND.search(text, heading.end())) is None:
            return "Bounds Subject To"
        place, what = other.start(), f"a general constraint of the kind {other[1]}"
    raise _refusal(text, place, what)


def _refusal(
    text: str, place: int, what: str, remedy: str = "state it with linear rows or indicators"
) -> InputError:
    line = text.count("\n", 0, place) + 1
    return InputError(f"line {line}: {what} is not supported; {remedy}")


def _restate_mps(text: str) -> Restated:
    notices: list[str] = []
    if section := _REFUSED_MPS.search(text):
        raise _refusal(text, section.start(), f"the section {section[1]}")
    if not re.search(r"^RHS\b", text, re.MULTILINE):
        text = re.sub(r"^(?=RANGES|BOUNDS|SOS|Q[A-Z]+\b|ENDATA)", "RHS\n", text, count=1, flags=re.MULTILINE)
    if "\nSOS" in text:
        text = _LATE_SOS.sub(r"\2\1", text)
    if re.search(r"^\*SENSE:Max", text, re.MULTILINE) and not re.search(r"^OBJSENSE", text, re.MULTILINE):
        notices.append("the objective is maximised, as PuLP's comment '*SENSE:Maximize' says")
        text = re.sub(r"^\*SENSE:Max.*\n(NAME.*)\n", r"\1\nOBJSENSE MAX\n", text, count=1, flags=re.MULTILINE)
    text = _QUADRATIC_SECTION.sub(lambda section: _quadratic_section(section, text, notices), text)
    return Restated(text, {}, notices)


def _quadratic_section(section: re.Match[str], text: str, notices: list[str]) -> str:
    """QUADOBJ should list one triangle of the matrix, and QMATRIX both. The entries tell what is meant."""
    keyword, row, body = section[1], section[2].strip(), section[3]
    if row and not re.search(rf"^\s+N\s+{re.escape(row)}\s*$", text, re.MULTILINE):
        raise _refusal(text, section.start(), f"{keyword} for the constraint {row!r}", "write it as QCMATRIX")
    entries = (line.split() for line in body.split("\n") if not line.startswith("*"))
    products = {(entry[0], entry[1]) for entry in entries if len(entry) > 2 and entry[0] != entry[1]}
    mirrored = sum((second, first) in products for first, second in products)
    meant = "QMATRIX" if mirrored == len(products) else "QUADOBJ"
    if 0 < mirrored < len(products):
        meant = "QMATRIX" if keyword == "QMATRIX" else "QUADOBJ"
        notices.append(
            f"{keyword} lists some products in both triangles and some in one; all entries were added up"
        )
    elif products and keyword == "QUADOBJ" != meant:
        notices.append(
            "QUADOBJ lists both triangles, not one; it was read as the whole matrix, so no product is doubled"
        )
    elif products and keyword == "QMATRIX" != meant:
        notices.append("QMATRIX lists one triangle, not both; it was read as half of a symmetric matrix")
    return f"{meant}\n{body}"

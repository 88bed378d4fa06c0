"""Tells an LP, an MPS or a CIP file by how it opens."""

import re

HEAD_LENGTH = 2**20
COMMENT = re.compile(r"\\\*.*?\*\\|^[ \t]*[\\*#][^\n]*", re.MULTILINE | re.DOTALL)
# A table may open with the same words, but not with what follows them.
_OPENING = re.compile(
    r"\s*+(?:(?P<lp>(?:min|max)(?:imi[sz]e|imum)?(?:[ \t]*$|:|[ \t]+[^,;\t\n]*$)"
    r"|(?:subject to|such that|s\.?t\.?)\s*$)"
    r"|(?P<mps>(?:NAME\b[^\n]*\s+)?(?:ROWS|OBJSENSE|OBJSENS|OBJNAME)\b(?![,;]))"
    r"|(?P<cip>STATISTICS\s+Problem name))",
    re.IGNORECASE | re.MULTILINE,
)


def miqp_format(text: str) -> str | None:
    """`lp`, `mps` or `cip`; None for any other text."""
    opening = _OPENING.match(COMMENT.sub("", text[:HEAD_LENGTH].replace("\r", "\n")))
    return None if opening is None else opening.lastgroup

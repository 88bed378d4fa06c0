"""The assignments of a MATPOWER case file. It is a MATLAB program, of which only plain data can be read."""

import re
from bisect import bisect_left
from typing import NamedTuple

from ucmodels.errors import InputError, quoted
from ucmodels.limits import MOST_ITEMS, require_at_most

_STRING = r"""'(?:[^'\n]|'')*+'|"[^"\n]*+\""""
_BLOCK_COMMENT = r"^[ \t]*[%#]\{[ \t]*$.*?^[ \t]*[%#]\}[ \t]*$"
# Three dots continue a line.
_COMMENT = re.compile(rf"(?P<string>{_STRING})|{_BLOCK_COMMENT}|[%#][^\n]*|\.\.\.[^\n]*\n", re.M | re.S)
_GAP = re.compile(r"(?:[\s;,]|(?:endfunction|end|return)\b)*+")
_HEADING = re.compile(r"function\s+(?:\[\s*)?(\w+)(?:\s*\])?\s*=[^\n]*")
_CELLS = rf"\{{(?P<cells>(?:{_STRING}|[^{{}}'\"=])*+)\}}"
_VALUE = rf"(?:\[(?P<matrix>[^\[\]=]*+)\]|{_CELLS}|(?P<word>{_STRING}|[\w.+-]++))"
_CELL = re.compile(rf"{_STRING}|[^\s,;]+|[;\n]")


class Matrix(NamedTuple):
    """A value, as rows of words; with the line on which it starts, and that of each row."""

    line: int
    rows: list[list[str]]
    lines: list[int]


def parse(text: str) -> dict[str, Matrix]:
    """Each field of the case by its name, as `bus` or `reserves.req`."""
    require_at_most(text.count("\n"), MOST_ITEMS, "lines")
    line_ends = [match.start() for match in re.finditer("\n", text)]
    # Blanks take the place of comments, so that every position stays what it was.
    code = _COMMENT.sub(lambda match: match["string"] or " " * len(match[0]), text)

    def line_at(position: int) -> int:
        return bisect_left(line_ends, position) + 1

    def skip(position: int) -> int:
        return gap.end() if (gap := _GAP.match(code, position)) else position

    heading = _HEADING.match(code, skip(0))
    variable = heading[1] if heading else "mpc"
    target = rf"{variable}\.(?P<field>[\w.]+)\s*=\s*"
    assignment = re.compile(rf"{target}{_VALUE}[ \t]*(?=[;,\n]|\Z)")
    fields, position = {}, skip(heading.end() if heading else 0)
    while position < len(code):
        if not (match := assignment.match(code, position)):
            statement = code[position:].partition("\n")[0].strip()
            if re.match(rf"{target}(?:\[[^\]=]*+|\{{[^}}=]*+)(?:=|\Z)", code[position:]):
                problem = f"{quoted(statement)} is never closed; the file may be truncated"
            else:
                problem = f"MATLAB code is not supported: {quoted(statement)}; run it, and use savecase"
            raise InputError(f"line {line_at(position)}: {problem}")
        matrix = fields[match["field"]] = Matrix(line_at(position), [], [])
        if match["matrix"] is not None:
            for row in re.finditer(r"[^;\s,][^;\n]*", match["matrix"]):
                matrix.rows.append(row[0].replace(",", " ").split())
                matrix.lines.append(line_at(match.start("matrix") + row.start()))
        else:
            matrix.rows.extend(_cell_rows(match["word"] or match["cells"]))
            matrix.lines.extend([matrix.line] * len(matrix.rows))
        position = skip(match.end())
    return fields


def _cell_rows(text: str) -> list[list[str]]:
    rows: list[list[str]] = [[]]
    for cell in _CELL.findall(text):
        if cell in ";\n":
            rows.append([])
        else:
            rows[-1].append(cell[1:-1].replace("''", "'") if cell[0] in "'\"" else cell)
    return [row for row in rows if row]

"""Opens the files, and tells what each table is about: by its sheet's name, or else by its headings."""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import replace

from ucmodels.errors import InputError, Problems, quoted
from ucmodels.formats.instances.detection import InputFile
from ucmodels.formats.instances.tables.dialects import DIALECTS
from ucmodels.formats.instances.tables.fields import FUEL_FIELDS, OUTAGE_FIELDS, PLANT_FIELDS
from ucmodels.formats.instances.tables.headings import Vocabulary, with_units_row
from ucmodels.formats.instances.tables.native_sheets import NATIVE_SHEETS
from ucmodels.formats.instances.tables.reading import Reading, Sheet, listed
from ucmodels.formats.instances.tables.series import is_series_heading
from ucmodels.formats.text.numerals import is_numeral, without_percent
from ucmodels.formats.text.stamps import looks_like_stamp
from ucmodels.formats.text.table import Known, Row, Table, column_key, parse_table, table_of
from ucmodels.formats.text.workbook import read_sheets
from ucmodels.limits import MOST_PERIODS

FUELS, OUTAGES = Vocabulary(FUEL_FIELDS), Vocabulary(OUTAGE_FIELDS)
_PLANTS = [Vocabulary(PLANT_FIELDS, dialect) for dialect in DIALECTS]
_TITLES = {
    "plants": "units unit generators generator gen plants fleet thermal resources",
    "demand": "demand load loads demands",
    "series": "series timeseries profiles variability availability",
    "renewables": "renewables renewable vre wind solar",
    "storage": "storage batteries battery storageunits",
    "outages": "outages outage maintenance",
    "fuels": "fuels fuel fuelprices",
}
_ROLES = {title: role for role, titles in _TITLES.items() for title in titles.split()}
_NOT_RECOGNISED = (
    "the format is not recognised: expected an instance in JSON, an OR-Library .mod file, a workbook, "
    "a CSV table of units with a p_max column, a case of UnitCommitment.jl, Egret, MATPOWER or PyPSA, "
    "or a model in LP, MPS or CIP format"
)

Sheets = dict[str, list[Sheet]]


def open_sheets(file: InputFile, reading: Reading) -> Sheets:
    """The tables by role: `plants`, `demand`, `series`, `fuels`, `outages`, or a native sheet's name."""
    sheets: Sheets = defaultdict(list)
    if file.is_workbook:
        _add_workbook(sheets, file, "", reading, "plants")
        if not sheets["plants"] and sheets.keys().isdisjoint(NATIVE_SHEETS):
            raise InputError(
                "no sheet holds units: call it 'units', or give it the columns name, p_max and a cost"
            )
    else:
        sheet = _csv(file, "", reading, _is_plant_heading)
        if not _could_hold_plants(sheet):
            raise InputError(_NOT_RECOGNISED)
        sheets["plants"].append(sheet)
    separator = sheets["plants"][0].table.separator if sheets["plants"] else ","
    if reading.options.demand is not None:
        path = reading.options.demand
        sheets["demand"] = [demand_sheet(InputFile(path), f"in {path}: ", reading, separator)]
    for other in map(InputFile, reading.options.tables):
        if other.is_workbook:
            _add_workbook(sheets, other, f"in {other.path}: ", reading, "series")
        else:
            sheet = _csv(other, f"in {other.path}: ", reading, _is_any_heading)
            sheets[_role_by_headings(sheet) or _series_if_numeric(sheet)].append(sheet)
    return sheets


def demand_sheet(file: InputFile, origin: str, reading: Reading, separator: str) -> Sheet:
    sheet = series_sheet(file, origin, reading)
    table = sheet.table
    # A lone column shows no separator, and so takes the units' hint at its decimal mark.
    if len(sheet.headings) == 1 and separator == ";":
        table = replace(table, separator=separator)
    return _with_header(replace(sheet, table=table))


def _with_header(sheet: Sheet) -> Sheet:
    """A lone column of numbers is the demand."""
    table = sheet.table
    if len(sheet.headings) > 1 or not is_numeral(sheet.headings[0]):
        return sheet
    return replace(sheet, table=replace(table, header=Row(0, ["demand"]), rows=[table.header, *table.rows]))


def series_sheet(file: InputFile, origin: str, reading: Reading) -> Sheet:
    if not file.is_workbook:
        return _csv(file, origin, reading, is_series_heading)
    books = _rows_by_title(file)
    title = next((title for title in books if _ROLES.get(column_key(title)) == "demand"), next(iter(books)))
    return _sheet(books[title], f"{origin}sheet {quoted(title)}: ", reading, is_series_heading)


def _rows_by_title(file: InputFile) -> dict[str, list[Row]]:
    try:
        if books := read_sheets(file.data):
            return books
        raise InputError("the workbook is empty")
    except InputError as error:
        raise InputError(*error.problems, source=file.path) from None


def _add_workbook(sheets: Sheets, file: InputFile, origin: str, reading: Reading, alone: str) -> None:
    """`alone` is the role of a workbook's only sheet, if nothing else tells it."""
    books, unread = _rows_by_title(file), []
    for title, rows in books.items():
        key, place = column_key(title), f"{origin}sheet {quoted(title)}: "
        role = _ROLES.get(key)
        if native := next((name for name in NATIVE_SHEETS if column_key(name) == key), None):
            sheets[native].append(Sheet(Table(rows[0], rows[1:], ","), place, reading))
            continue
        # A sheet of notes need not be a table at all, so its problems wait until it is known to matter.
        trial = Reading(file.path, reading.options)
        try:
            found = _role_by_headings(_sheet(rows, place, trial, _is_any_heading))
        except InputError:
            found = None
        kind = role if role in ("renewables", "storage") else None
        if role == "renewables":
            role = "plants" if found == "plants" else "series"
        role = "plants" if role == "storage" else role or found or (alone if len(books) == 1 else None)
        if role is None or (role == "demand" and sheets["demand"]):
            unread.append(title)
            continue
        known = {"plants": _is_plant_heading, "fuels": FUELS.knows, "outages": OUTAGES.knows}.get(role)
        sheet = replace(_sheet(rows, place, reading, known or is_series_heading), kind=kind)
        if role == "fuels" and found != "fuels":
            role = "series"
        if sheet.table.rows or role == "demand":
            sheets[role].append(_with_header(sheet) if role == "demand" else sheet)
    if unread:
        reading.warn(f"{origin}the sheet(s) {listed(unread)} were not read")


def _csv(file: InputFile, origin: str, reading: Reading, known: Known) -> Sheet:
    text = file.text
    return _parsed(lambda k, problems: parse_table(text, k, problems, MOST_PERIODS), origin, reading, known)


def _sheet(rows: list[Row], origin: str, reading: Reading, known: Known) -> Sheet:
    return _parsed(lambda k, problems: table_of(rows, ",", k, problems, MOST_PERIODS), origin, reading, known)


def _parsed(parse: Callable[[Known, Problems], Table], origin: str, reading: Reading, known: Known) -> Sheet:
    named, problems = {heading for _, heading in reading.named}, Problems()
    try:
        table = with_units_row(parse(lambda cell: cell in named or known(cell), problems))
    except InputError as error:
        raise InputError(*(origin + problem for problem in error.problems)) from None
    reading.problems.extend(origin + problem for problem in problems)
    return Sheet(table, origin, reading)


def _is_plant_heading(heading: str) -> bool:
    return any(vocabulary.knows(heading) for vocabulary in _PLANTS)


def _is_any_heading(heading: str) -> bool:
    return _is_plant_heading(heading) or is_series_heading(heading) or OUTAGES.knows(heading)


def _could_hold_plants(sheet: Sheet) -> bool:
    has_numbers = any(is_numeral(cell) for row in sheet.table.rows[:5] for cell in row.cells)
    is_table = len(sheet.headings) > 2 and has_numbers and not any(map(is_numeral, sheet.headings))
    return is_table or bool(sheet.reading.named) or sum(map(_is_plant_heading, sheet.headings)) > 1


def _series_if_numeric(sheet: Sheet) -> str:
    first = sheet.table.rows[0].cells[0] if sheet.table.rows else "0"
    if is_series_heading(sheet.headings[0]) or is_numeral(without_percent(first)) or looks_like_stamp(first):
        return "series"
    raise InputError(
        f"{sheet.origin}the table is not recognised: plants need the columns name and p_max, fuels need fuel "
        "and price, outages need name, from and to, and series need a row for each period"
    )


def _role_by_headings(sheet: Sheet) -> str | None:
    def fields(vocabulary: Vocabulary) -> set[str | None]:
        return {field for _, field, _ in vocabulary.match(sheet)}

    if {"name", "from", "to"} <= fields(OUTAGES):
        return "outages"
    plants = set().union(*map(fields, _PLANTS))
    if not plants.isdisjoint(("p_max", "energy_max")) and len(plants - {None}) > 1:
        return "plants"
    if {"fuel", "fuel_price"} <= fields(FUELS):
        return "fuels"
    return None

import pytest

import ucmodels

ONE_UNIT = "name,p_max,linear\na,500,20\n"


@pytest.fixture
def read(tmp_path):
    """Reads a table of units, one of demand and any others, each given as its text."""

    def read(units=ONE_UNIT, demand="demand\n100\n100\n", *others, **options):
        paths = [tmp_path / f"table{number}.csv" for number in range(2 + len(others))]
        for path, text in zip(paths, (units, demand, *others), strict=True):
            path.write_text(text, encoding="utf-8")
        return ucmodels.read(*paths[:2], tables=paths[2:], **options)

    return read

import logging
from pathlib import Path

import pytest

from persp_bb.core import fallback


@pytest.fixture(autouse=True)
def fall_backs(request):
    """A fall-back still gives a right answer, so nothing else would show that the fast path broke."""
    records = []
    handler = logging.Handler()
    handler.emit = records.append
    fallback.logger.addHandler(handler)
    yield records
    fallback.logger.removeHandler(handler)
    if records and not request.node.get_closest_marker("falls_back"):
        pytest.fail("unexpected fall-back: " + handler.format(records[0]), pytrace=False)


@pytest.fixture(scope="session")
def shared_data():
    """The folder of public instances, which are not part of the project."""
    folder = Path(__file__).resolve().parents[2] / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the public instances are not in ../shared/data")
    return folder

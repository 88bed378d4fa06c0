"""What all formats share: compression, limits, telling formats apart, writing, and damaged input."""

import gzip
import json
import pickle
import random
import re
from pathlib import Path

import pytest

import ucmodels
from tests.files.samples import DEMAND, MOD, PGLIB, UNITS
from ucmodels import InputError
from ucmodels.examples import example_paths
from ucmodels.formats import is_miqp_file, read_demands
from ucmodels.formats.text import files
from ucmodels.validate import validate

SMALL = example_paths()["small"].read_text()


def test_the_format_is_told_from_the_content(tmp_path):
    (tmp_path / "small.lp").write_bytes(gzip.compress(SMALL.encode("utf-16")))
    assert not is_miqp_file(tmp_path / "small.lp")
    assert ucmodels.read(tmp_path / "small.lp") == ucmodels.example("small")


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("\\ a model\nMinimize\n obj: x\nEnd\n", True),
        ("\\* a\nmodel *\\\r\nmax\r\n x\r\nend\r\n", True),
        ("\\* opens like a block\nMinimize obj: x + y\nEnd\n", True),
        ("* a model\nNAME          m\nROWS\n N obj\n", True),
        ("NAME\nOBJSENSE\n MAX\nROWS\n", True),
        ("STATISTICS\n  Problem name     : m\n", True),
        ("NAME,P_MAX\nROWS,1\n", False),
        ("min output,p_max\n1,2\n", False),
        (MOD, False),
    ],
)
def test_general_models_are_recognised(tmp_path, text, expected):
    (tmp_path / "model").write_text(text)
    assert is_miqp_file(tmp_path / "model") == expected


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (b"", "empty"),
        (gzip.compress(SMALL.encode())[:-20], "truncated"),
        (SMALL.encode("utf-16")[:-1], "truncated"),
        (b"PK\x03\x04....", "Excel workbook"),
        (bytes(range(256)), "not text"),
        (b"Minimize\n x\nEnd\n", "not a unit commitment instance"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_unusable_files(tmp_path, data, message):
    (tmp_path / "case").write_bytes(data)
    with pytest.raises(InputError, match=f"case: .*{message}"):
        ucmodels.read(tmp_path / "case")


def test_the_size_limit_holds_after_decompression(tmp_path):
    (tmp_path / "bomb").write_bytes(gzip.compress(b" " * 2**20) * 4000)
    with pytest.raises(InputError, match="too large"):
        ucmodels.read(tmp_path / "bomb")


def test_an_error_survives_the_trip_between_processes():
    error = InputError("one", "two", source="a.json")
    assert str(pickle.loads(pickle.dumps(error))) == "a.json: 2 problems:\n  - one\n  - two"


def test_a_failed_write_leaves_the_old_file(tmp_path, monkeypatch):
    def fill_the_disk(path, data):
        path.write_text("half")
        raise OSError(28, "No space left on device")

    (tmp_path / "out").write_text("old")
    monkeypatch.setattr(Path, "write_bytes", fill_the_disk)
    with pytest.raises(InputError, match="out: cannot be written: No space"):
        files.write_atomically(tmp_path / "out", "new")
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {"out": "old"}


def test_writing_keeps_links_and_permissions(tmp_path):
    (tmp_path / "real").touch(mode=0o600)
    (tmp_path / "link").symlink_to("real")
    files.write_atomically(tmp_path / "link", "new")
    assert ((tmp_path / "real").read_text(), (tmp_path / "real").stat().st_mode & 0o777) == ("new", 0o600)


FUZZ_ROUNDS = 250
JUNK = [
    "",
    "0",
    "-1",
    "0.5",
    "1e999",
    "1e14",
    "NaN",
    "null",
    "true",
    '"x"',
    "[]",
    "{}",
    "[[1]]",
    ",",
    ";",
    "\n",
    "²",
]
SOLUTION = {
    "objective": 1.0,
    "units": {name: {"on": [1, 0, 1], "power": [50, 0, 60]} for name in ("coal", "gas")},
    "renewables": {"wind": {"power": [1, 2, 3]}},
}
SCHEDULE = "name,kind,period,on,power\n" + "".join(
    f"{plant},{period},1,50\n"
    for plant in ("coal,unit", "gas,unit", "wind,renewable")
    for period in (1, 2, 3)
)


def check_solution(path):
    instance = ucmodels.example("small")
    ucmodels.check(instance, ucmodels.read_schedule(path, instance))


READERS = {
    "native": (SMALL, lambda path: validate_strictly(ucmodels.read(path))),
    "pglib": (json.dumps(PGLIB), lambda path: validate_strictly(ucmodels.read(path))),
    "mod": (MOD, lambda path: validate_strictly(ucmodels.read(path))),
    "units": (UNITS, lambda path: validate_strictly(ucmodels.read(path, path.with_name("demand")))),
    "demand": (DEMAND, lambda path: validate_strictly(ucmodels.read(path.with_name("units"), path))),
    "demands": ("hour,a,b\n1,2.5,3\n2,4,5\n", read_demands),
    "solution": (json.dumps(SOLUTION), check_solution),
    "schedule": (SCHEDULE, check_solution),
}


def validate_strictly(instance):
    try:
        validate(instance)
    except InputError as error:
        pytest.fail(f"a reader let this through: {error}")


def damaged(text, rng):
    tokens = re.findall(r'\[[^\[\]{}]*\]|"\w*"|[-\w.]+|.', text, re.DOTALL) if rng.random() < 0.3 else None
    tokens = tokens or re.findall(r'"\w*"|[-\w.]+|.', text, re.DOTALL)
    values = [index for index, token in enumerate(tokens) if re.search(r"\w", token)]
    for index in rng.choices(values, k=rng.randint(1, 3)):
        tokens[index] = rng.choice(JUNK if rng.random() < 0.8 else tokens)
    data = bytearray("".join(tokens).encode())
    if rng.random() < 0.15:
        data[rng.randrange(len(data))] = rng.randrange(256)
    return bytes(data[: rng.randrange(len(data))] if rng.random() < 0.1 else data)


@pytest.mark.parametrize("kind", READERS)
def test_damaged_files_are_read_or_refused_but_never_crash(tmp_path, kind):
    (text, reader), rng, refused = READERS[kind], random.Random(kind), 0
    (tmp_path / "units").write_text(UNITS, encoding="utf-8")
    (tmp_path / "demand").write_text(DEMAND)
    for _ in range(FUZZ_ROUNDS):
        (tmp_path / "damaged").write_bytes(damaged(text, rng))
        try:
            reader(tmp_path / "damaged")
        except InputError as error:
            assert error.source
            refused += 1
    assert 0 < refused < FUZZ_ROUNDS

"""Kernels run where no cache can be written, and are never loaded stale or damaged."""

import os
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pytest

from ucmodels.compiled import compiler, keys

ROOT = Path(__file__).resolve().parents[1]
CALLER = """
import sys
from ucmodels.compiled import kernel
from elsewhere import constants
from elsewhere.callee import value

@kernel
def answer():
    return value() + constants.HUNDREDS

print(answer(), "compiled" if "numba" in sys.modules else "linked")
"""
CALLEE = """
from ucmodels.compiled import inner
from elsewhere.constants import TENS

{remark}
@inner
def value():
    return TENS + {ones}
"""


def run(folder, ones=1, tens=0, hundreds=0, remark=""):
    (folder / "elsewhere").mkdir(exist_ok=True)
    (folder / "caller.py").write_text(CALLER)
    (folder / "elsewhere/callee.py").write_text(CALLEE.format(ones=ones, remark=remark))
    (folder / "elsewhere/constants.py").write_text(f"TENS, HUNDREDS = {10 * tens}, {100 * hundreds}")
    # No folder can be made below a file, even by root.
    nowhere = str(folder / "caller.py" / "cache")
    environment = {key: text for key, text in os.environ.items() if key != "NUMBA_CACHE_DIR"}
    environment |= {"PYTHONPATH": str(ROOT), "XDG_CACHE_HOME": nowhere, "HOME": nowhere}
    command = [sys.executable, "-B", "caller.py"]
    return subprocess.check_output(command, cwd=folder, env=environment, text=True).strip()


def test_a_kernel_runs_with_nowhere_to_cache_it(tmp_path):
    (tmp_path / "__pycache__").touch()
    assert run(tmp_path, 7) == "7 compiled"
    assert not list(tmp_path.rglob("*.kernel"))


def test_a_cached_kernel_follows_what_it_reaches_and_nothing_else(tmp_path):
    assert run(tmp_path) == "1 compiled"
    assert run(tmp_path, remark="@inner\ndef neighbour():\n    return 5  # unused\n") == "1 linked"
    assert run(tmp_path, ones=2) == "2 compiled"
    assert run(tmp_path, tens=3) == "31 compiled"
    assert run(tmp_path, hundreds=4) == "401 compiled"


def test_a_damaged_cache_is_rebuilt(tmp_path):
    run(tmp_path)
    (file,) = tmp_path.rglob("*.kernel")
    whole = file.read_bytes()
    for damaged in (b"", whole[:2000] + bytes(byte ^ 1 for byte in whole[2000:2100]) + whole[2100:]):
        file.write_bytes(damaged)
        assert run(tmp_path) == "1 compiled"
    assert run(tmp_path) == "1 linked"


class Pair(NamedTuple):
    left: object
    right: object


def test_arguments_are_of_one_kind_just_where_numba_gives_them_one_type():
    from numba import typeof

    square, frozen = np.zeros((3, 3)), np.zeros(3)
    frozen.flags.writeable = False
    records = [np.zeros(2, [(name, float)]) for name in "ab"]
    values = [1, np.int64(1), np.int32(1), 1.0, np.float64(1), True, np.True_, None, frozen, *records]
    values += [square, square.T, square[:1], square[0], square[:, 0], square[:, :2], square[:0], square > 0]
    values += [records[0][0], records[1][0], (1, 2.0), Pair(1, 2.0), Pair(1, square), Pair(1, square.T)]
    for one in values:
        assert compiler.type_of(*keys.kinds_of((one,))) == typeof(one)
        for other in values:
            assert (keys.kinds_of((one,)) == keys.kinds_of((other,))) == (typeof(one) == typeof(other))
    with pytest.raises(TypeError, match="not list"):
        keys.kinds_of(([1],))

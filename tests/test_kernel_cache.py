"""Kernels run where no cache can be written, and are never loaded stale."""

import os
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
CALLER = """
from ucmodels.compiled import kernel
from callee import value

@kernel
def answer():
    return value()

print(answer())
"""
CALLEE = """
from ucmodels.compiled import inner

@inner
def value():
    return {}
"""


def run(folder, value):
    if not (folder / "caller.py").exists():
        (folder / "caller.py").write_text(CALLER)
    (folder / "callee.py").write_text(CALLEE.format(value))
    # No folder can be made below a file, even by root.
    nowhere = str(folder / "caller.py" / "cache")
    environment = {key: text for key, text in os.environ.items() if key != "NUMBA_CACHE_DIR"}
    environment |= {"PYTHONPATH": str(ROOT), "XDG_CACHE_HOME": nowhere, "HOME": nowhere}
    command = [sys.executable, "-B", "caller.py"]
    return int(subprocess.run(command, cwd=folder, env=environment, capture_output=True, check=True).stdout)


def test_a_kernel_runs_with_nowhere_to_cache_it(tmp_path):
    (tmp_path / "__pycache__").touch()
    assert run(tmp_path, 7) == 7
    assert not list(tmp_path.rglob("*.nbi"))


def test_a_cached_kernel_follows_a_change_in_what_it_calls(tmp_path):
    assert run(tmp_path, 1) == 1
    assert list(tmp_path.rglob("*.nbi"))
    assert run(tmp_path, 2) == 2

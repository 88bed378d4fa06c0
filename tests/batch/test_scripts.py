"""Scripts as users write them, each in a process of its own."""

import os
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]


def run(folder, script):
    (folder / "script.py").write_text("import threading, persp_bb, ucmodels\n" + script)
    environment = os.environ | {"PYTHONPATH": str(ROOT)}
    command = [sys.executable, "script.py"]
    return subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)


def test_jobs_without_a_main_guard_says_so(tmp_path):
    script = (
        "persp_bb.solve_scenarios(ucmodels.example('small'), [[140, 280, 190]], jobs=1)\nprint('went on')"
    )
    ended = run(tmp_path, script)
    assert (ended.returncode, ended.stdout) == (1, "")
    assert 'if __name__ == "__main__":' in ended.stderr.splitlines()[-1]


def test_a_solve_works_in_a_thread_that_outlives_the_main_one(tmp_path):
    script = """
def work():
    threading.main_thread().join()
    result = persp_bb.solve(ucmodels.example("fleet100"), threads=2, gap=0.01)
    print(result.status, result.notices)

threading.Thread(target=work).start()
"""
    ended = run(tmp_path, script)
    assert (ended.stdout, ended.stderr) == ("optimal ()\n", "")

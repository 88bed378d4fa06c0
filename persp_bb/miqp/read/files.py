"""SCIP models from LP, MPS and CIP files, and the CIP text of a model."""

import os
import re
import sys
import tempfile
import threading
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stderr, suppress
from pathlib import Path

from pyscipopt import Model

from persp_bb.miqp.read.dialects import restate
from ucmodels.errors import InputError, blaming
from ucmodels.formats.text.files import PathLike, read_text
from ucmodels.formats.text.miqp_text import COMMENT, miqp_format

_LAST_WORDS = {"cip": "END", "mps": "ENDATA", "lp": "End"}
_SCIP_ERROR = re.compile(r"\[\w+\.c(?:pp)?:\d+\] ERROR: (.*)")
_NOT_A_NUMBER = re.compile(r"(?:^|[\s=\[,])[+-]?nan(?=[\s,\]<;]|$)", re.IGNORECASE | re.MULTILINE)
_stderr_lock = threading.Lock()


def new_model() -> Model:
    model = Model()
    model.hideOutput()
    return model


def read_model(path: PathLike) -> tuple[Model, list[str], list[str]]:
    """The model in a file, whatever that is called, the names of its variables, and notices."""
    with blaming(path):
        text = read_text(path)
        if (kind := miqp_format(text)) is None:
            raise InputError("the file does not begin as an LP, an MPS or a CIP model does")
        restated, names, notices = restate(text, kind)
        model, warnings = parse(restated, kind, written=text)
        _require_complete(text, kind, model)
    return (
        model,
        [names.get(x.name, x.name) for x in model.getVars()],
        [f"{os.fspath(path)}: {warning}" for warning in notices + warnings],
    )


def cip_text(model: Model) -> str:
    """The original problem in SCIP's own format, with variable i named x<i> and constraint i c<i>."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "model.cip")
        model.writeProblem(str(path), genericnames=True, verbose=False)
        return path.read_text(encoding="utf-8", errors="replace")


def _require_complete(text: str, kind: str, model: Model) -> None:
    """Refuse what SCIP's readers let pass: a file cut short, and a coefficient that is not a number."""
    word = _LAST_WORDS[kind]
    ending = re.compile(rf"(^|\s){word}\s*($|\\)", re.IGNORECASE | re.MULTILINE)
    if not (ending.search(text[-200:]) or ending.search(text)):
        line = text.rstrip().count("\n") + 1
        raise InputError(f"line {line}: the file stops without '{word}', so it may be cut short")
    if "nan" in text.lower() and all(variable.name.lower() != "nan" for variable in model.getVars()):
        plain = COMMENT.sub(lambda comment: "\n" * comment[0].count("\n"), text)
        if found := _NOT_A_NUMBER.search(plain):
            line = plain.count("\n", 0, found.end()) + 1
            raise InputError(f"line {line}: 'nan' is not a number")


def parse(text: str, kind: str, written: str | None = None) -> tuple[Model, list[str]]:
    """The model and the reader's warnings. An error quotes the line as it was `written`."""
    model, failure = new_model(), None
    with tempfile.TemporaryDirectory() as folder:
        source, log, errors = (Path(folder, name) for name in (f"model.{kind}", "log", "errors"))
        source.write_text(text + "\n", encoding="utf-8")
        model.setLogfile(str(log))
        # Only at this level does the MPS reader mention the entries it skips.
        model.setParam("display/verblevel", 5)
        # The readers drop any coefficient below SCIP's epsilon, whatever the units.
        model.setParam("numerics/epsilon", 1e-20)
        with _scip_errors_to(errors):
            try:
                model.readProblem(str(source))
            except Exception as error:
                failure = error
        model.setLogfile(None)
        model.resetParam("display/verblevel")
        model.resetParam("numerics/epsilon")
        messages = [line.strip() for line in log.read_text(errors="replace").splitlines()]
        causes = _SCIP_ERROR.findall(errors.read_text(errors="replace"))
    warnings = [line.removeprefix("WARNING: ") for line in messages if line.lower().startswith("warning")]
    if failure is not None:
        causes = [cause.strip() for cause in causes if not cause.startswith("Error <")]
        causes = causes or [line for line in messages if "error" in line.lower()] or [str(failure)]
        raise InputError(_explain(kind, causes[:2], written or text))
    _refuse_skipped_entries(warnings)
    return model, warnings


def _refuse_skipped_entries(warnings: list[str]) -> None:
    """An MPS entry for an unknown row or column is a mistake. One for a second objective row is not."""
    spare_rows = set(re.findall(r'row (".*") for objective function', "\n".join(warnings)))
    skipped = [warning for warning in warnings if re.match(r"Warning line \d+: .* ignored", warning)]
    if wrong := [warning for warning in skipped if not any(row in warning for row in spare_rows)]:
        entries = (warning.removeprefix("Warning ").removesuffix(" ignored") for warning in wrong)
        raise InputError(*(f"{entry} names a row or column that is not declared" for entry in entries))


def _explain(kind: str, causes: list[str], text: str) -> str:
    cause = " ".join(cause[:200] for cause in causes)
    if line := re.search(r"line:? (\d+)", cause):
        lines = text.split("\n")
        cause += f" The line reads {lines[min(max(int(line[1]), 1), len(lines)) - 1].strip()[:60]!r}"
    return f"not a valid {kind.upper()} file: {cause}"


@contextmanager
def _scip_errors_to(path: Path) -> Iterator[None]:
    """SCIP reports errors on standard error alone: the process's, or Python's after any `redirectOutput`.

    Other output is passed on afterwards.
    """
    with _stderr_lock, path.open("a", buffering=1, encoding="utf-8") as file:
        with suppress(AttributeError, ValueError):
            sys.stderr.flush()
        saved = os.dup(2)
        os.dup2(file.fileno(), 2)
        try:
            with redirect_stderr(file):
                yield
        finally:
            os.dup2(saved, 2)
            os.close(saved)
    written = path.read_bytes()
    if written and b"] ERROR: " not in written:
        os.write(2, written)

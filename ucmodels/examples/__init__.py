"""Small instances that ship with the package."""

from pathlib import Path

from ucmodels.errors import InputError, quoted
from ucmodels.formats import read
from ucmodels.instance import Instance

_FOLDER = Path(__file__).parent


def example_paths() -> dict[str, Path]:
    """The file of each example, by name."""
    return {path.stem: path for path in sorted(_FOLDER.glob("*.json"))}


def example(name: str) -> Instance:
    """A shipped instance: "small", "kazarlis10", "fleet100" or "mixed"."""
    paths = example_paths()
    if name not in paths:
        raise InputError(f"there is no example {quoted(name)}; the examples are {', '.join(paths)}")
    return read(paths[name])

"""Text in and out of files: compression, encodings, the size limit and atomic writes."""

import codecs
import errno
import gzip
import logging
import os
import stat
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from ucmodels.errors import InputError
from ucmodels.limits import MOST_BYTES

logger = logging.getLogger(__name__)

PathLike = str | os.PathLike[str]

_GZIP = b"\x1f\x8b"
# UTF-32 comes first, as its little-endian mark begins like that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
# For the bytes that are not UTF-8 only, so that a file edited in two programs keeps both its parts.
_WINDOWS_1252 = {
    0xDC00 + byte: bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(128, 256)
}
_NOT_TEXT = {
    b"PK\x03\x04": "a zip archive, or an Excel workbook that is cut short; unpack it, or save it again",
    b"\xd0\xcf\x11\xe0": "an old or encrypted Excel workbook; save it as .xlsx or CSV",
    b"BZh9": "compressed with bzip2; unpack it, or use gzip",
    b"\xfd7zXZ": "compressed with xz; unpack it, or use gzip",
    _GZIP: "compressed twice; unpack it once",
}


def read_text(path: PathLike) -> str:
    """The whole text of a file, gzipped or not, in any usual encoding, with plain line ends."""
    return decode_text(read_bytes(path), path)


def read_bytes(path: PathLike) -> bytes:
    """The whole content of a file, unpacked if it is gzipped."""
    data = _read_at_most(path, MOST_BYTES + 1)
    if len(data) > MOST_BYTES:
        raise InputError(
            f"too large: the limit is {MOST_BYTES // 2**20} MB, after decompression", source=path
        )
    return data


def is_workbook(data: bytes) -> bool:
    return data.startswith(b"PK\x03\x04") and b"xl/workbook.xml" in data


def decode_text(data: bytes, path: PathLike) -> str:
    for magic, what in _NOT_TEXT.items():
        if data.startswith(magic):
            raise InputError(f"the file is {what}", source=path)
    # Some Windows programs end a file with Ctrl-Z.
    text = _decode(data, path).lstrip("\ufeff").rstrip("\x1a")
    if "\0" in text:
        raise InputError("the file is not text", source=path)
    if not text or text.isspace():
        raise InputError("the file is empty", source=path)
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def read_head(path: PathLike, size: int) -> str:
    """The text of about the first `size` bytes of a file, good enough to tell its format."""
    data = _read_at_most(path, size)
    return data.decode(_encoding(data), errors="replace")


def _read_at_most(path: PathLike, most: int) -> bytes:
    try:
        with open(path, "rb") as file:
            return (
                gzip.GzipFile(fileobj=file).read(most) if file.peek(2).startswith(_GZIP) else file.read(most)
            )
    except (EOFError, zlib.error, gzip.BadGzipFile):
        raise InputError("the gzip data is truncated or damaged", source=path) from None
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}", source=path) from None


def _encoding(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows in the zero byte that goes with each ASCII character.
    even, odd = data[0:400:2], data[1:400:2]
    if 2 * odd.count(0) > len(odd) > 2 * even.count(0):
        return "utf-16-le"
    return "utf-16-be" if 2 * even.count(0) > len(even) > 2 * odd.count(0) else "utf-8"


def _decode(data: bytes, path: PathLike) -> str:
    encoding = _encoding(data)
    try:
        return data.decode(encoding)
    except UnicodeDecodeError as error:
        if encoding != "utf-8":
            raise InputError(
                f"the {encoding} text is truncated or damaged at byte {error.start}", source=path
            ) from None
        line = data.count(b"\n", 0, error.start) + 1
    # Numbers and keys are ASCII in every code page, so a wrong guess can only misspell a name.
    if b"\0" not in data:
        advice = "if names look wrong, save it as UTF-8"
        logger.warning("%s: line %d is not UTF-8, so Windows-1252 was assumed; %s", path, line, advice)
    return data.decode(errors="surrogateescape").translate(_WINDOWS_1252)


def content_suffix(path: PathLike) -> str:
    """The suffix that names a file's format, in lower case and behind any `.gz`."""
    return Path(Path(path).name.lower().removesuffix(".gz")).suffix


def write_atomically(path: PathLike, text: str | bytes) -> None:
    """Replace a file in one step, so that it is never seen half written. A `.gz` name is compressed."""
    data = text.encode() if isinstance(text, str) else text
    if os.fspath(path).lower().endswith(".gz") and not data.startswith(_GZIP):
        data = gzip.compress(data, compresslevel=6, mtime=0)
    with _explained(path):
        if is_stream(path):
            Path(path).write_bytes(data)
            return
        with _scratch_beside(path) as (scratch, target):
            scratch.write_bytes(data)
            with suppress(FileNotFoundError):
                scratch.chmod(stat.S_IMODE(target.stat().st_mode))
            scratch.replace(target)


def require_writable(path: PathLike) -> None:
    """Raise the InputError that writing to `path` would, and leave nothing behind."""
    with _explained(path):
        if not is_stream(path):
            with _scratch_beside(path) as (scratch, _):
                scratch.touch()


def is_stream(path: PathLike) -> bool:
    """Whether this is a device or a pipe, which must be written to and never replaced."""
    return os.path.exists(path) and not os.path.isfile(path) and not os.path.isdir(path)


@contextmanager
def _scratch_beside(path: PathLike) -> Iterator[tuple[Path, Path]]:
    """A free name in the folder of the file that `path` leads to, and that file."""
    target = Path(os.path.realpath(path))
    if target.is_dir():
        raise OSError(errno.EISDIR, "it is a folder")
    if not target.parent.is_dir():
        raise OSError(errno.ENOENT, f"there is no folder {Path(path).parent}")
    if target.exists() and not os.access(target, os.W_OK):
        raise OSError(errno.EACCES, "the file is read-only")
    scratch = target.with_name(f".{os.urandom(8).hex()}.tmp")
    try:
        yield scratch, target
    finally:
        scratch.unlink(missing_ok=True)


@contextmanager
def _explained(path: PathLike) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(f"cannot be written: {error.strerror}", source=path) from None

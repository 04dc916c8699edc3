"""The one place where a user's file becomes text."""

import codecs
import gzip
import zlib
from pathlib import Path

from chainwright.errors import InputError

MAX_BYTES = 50_000_000

# UTF-32's little-endian mark begins with UTF-16's, so it is tried first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_GZIP_MARK = b"\x1f\x8b"
_END_OF_FILE_PADDING = "\x1a\x00"


def read_text(path: str | Path, max_bytes: int = MAX_BYTES) -> str:
    """The file's text, without a byte-order mark and with every line ending as a line feed."""
    return decode(read_bytes(path, max_bytes), path)


def read_bytes(path: str | Path, max_bytes: int = MAX_BYTES) -> bytes:
    """The file's content, uncompressed if it is gzip. The limit applies before and after that."""
    try:
        with Path(path).open("rb") as stream:
            compressed = stream.peek(2)[:2] == _GZIP_MARK
            content = (gzip.GzipFile(fileobj=stream) if compressed else stream).read(max_bytes + 1)
    except FileNotFoundError:
        raise InputError("there is no such file", path) from None
    except (OSError, EOFError, zlib.error) as error:
        raise InputError(f"cannot be read: {getattr(error, 'strerror', None) or error}", path) from None
    if len(content) > max_bytes:
        raise InputError(f"is larger than the limit of {max_bytes / 1e6:g} MB", path)
    return content


def decode(content: bytes, path: str | Path) -> str:
    encoding = _marked_encoding(content)
    try:
        text = content.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        if encoding:
            raise InputError(f"is damaged: byte {error.start} is not valid {encoding}", path) from None
        # Code pages agree on ASCII, so the choice can change the accents of a name but never a number.
        text = content.decode("cp1252", errors="replace")
    text = text.lstrip("\ufeff").rstrip(_END_OF_FILE_PADDING)
    if "\x00" in text:
        raise InputError("is not a text file", path)
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def _marked_encoding(content: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows in the zero half of each Latin character.
    even, odd = content[0:400:2], content[1:400:2]
    for zeros, letters, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if 2 * zeros.count(0) > len(zeros) and 10 * letters.count(0) < len(letters):
            return encoding
    return None

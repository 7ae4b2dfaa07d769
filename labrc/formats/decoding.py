"""Open a user's file, and turn text in any encoding and with any line end into lines."""

import codecs
import locale
import os
import re
import stat
import sys
from collections.abc import Generator, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

from labrc.errors import InputError
from labrc.formats import limits
from labrc.progress import Progress

BLOCK_BYTES = 1 << 20

# The UTF-32 marks come first because the little-endian one begins with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CONTROL_BYTES = bytes([*range(9), *range(14, 26), *range(28, 32)])
_STRAY_BYTE = re.compile("[\udc80-\udcff]")
_NOT_ASCII = re.compile(r"[^\x00-\x7f]")
_DOS_END_OF_FILE = b"\x1a"


def file_size(path: Path, limit_bytes: int = limits.MAX_FILE_BYTES) -> int:
    """The size of an ordinary file that is within the limit."""
    try:
        status = path.stat()
    except (FileNotFoundError, NotADirectoryError):
        raise InputError(f"{path} does not exist. Check the name and the folder.") from None
    except (OSError, ValueError) as error:
        raise _unreadable(path, error) from None
    if stat.S_ISDIR(status.st_mode):
        raise InputError(f"{path} is a folder. Name a file in it.")
    if not stat.S_ISREG(status.st_mode):
        raise InputError(f"{path} is a pipe or a device. Save its data to a file first.")
    if status.st_size > limit_bytes:
        raise InputError(
            f"{path} has {status.st_size:,} bytes, and labrc reads at most {limit_bytes:,} from "
            "this kind of file. Check that it is the file you meant."
        )
    return status.st_size


@contextmanager
def open_binary(path: Path) -> Iterator[BinaryIO]:
    file_size(path)
    try:
        with path.open("rb") as stream:
            yield stream
    except OSError as error:
        raise _unreadable(path, error) from None


def read_start(path: Path, count: int = 1024) -> bytes:
    with open_binary(path) as stream:
        return stream.read(count)


def read_text(path: str | os.PathLike[str]) -> str:
    """A small hand-edited file, with "\\n" line ends and no byte-order mark."""
    path = Path(path)
    file_size(path, limits.MAX_SETTINGS_BYTES)
    content = b"".join(read_blocks(path))
    try:
        content.decode("utf-8")
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        Progress().warn(
            f"{path}, line {line}: the text is not UTF-8, so it is read as {_code_page()}. "
            "If letters come out wrong, save the file as UTF-8."
        )
    return decode(content)


def decode(content: bytes) -> str:
    """As UTF-8 if it is valid, else by the Windows code page; with "\\n" line ends."""
    content = plain_line_ends(content)
    try:
        return content.decode("utf-8")
    except UnicodeDecodeError:
        text = content.decode("utf-8", errors="surrogateescape")
    strays = len(_STRAY_BYTE.findall(text))
    if len(_NOT_ASCII.findall(text)) < 2 * strays:
        return content.decode(_code_page(), errors="replace")
    # UTF-8 into which another editor has put a character or two.
    return _STRAY_BYTE.sub(lambda stray: decode(stray[0].encode(errors="surrogateescape")), text)


def plain_line_ends(content: bytes) -> bytes:
    if b"\r" not in content:
        return content
    # Windows makes "\r\r\n" of "\r\n" written in text mode.
    return content.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")


def read_blocks(path: Path) -> Generator[bytes, None, None]:
    """Blocks of whole lines, for `decode`. Lines may still end in "\\r\\n"."""
    rest = b""
    for chunk in _narrow_chunks(path):
        rest += chunk
        # A final "\r" may be half of a line end, so it waits for the next chunk.
        end = rest.rfind(b"\n") + 1 or rest.rstrip(b"\r").rfind(b"\r") + 1
        if end:
            yield _checked_block(path, rest[:end])
            rest = rest[end:]
        elif len(rest) > limits.MAX_LINE_BYTES:
            raise InputError(
                f"{path} has a line of more than {limits.MAX_LINE_BYTES:,} bytes. "
                "Save it with one row on each line."
            )
    if rest := rest.rstrip(_DOS_END_OF_FILE):
        yield _checked_block(path, rest)


def _narrow_chunks(path: Path) -> Iterator[bytes]:
    """The file's bytes, with UTF-16 and UTF-32 turned into UTF-8."""
    with open_binary(path) as stream:
        start = stream.read(4096)
        encoding = _wide_encoding(start)
        if encoding is None and len(start.translate(None, _CONTROL_BYTES)) < 0.99 * len(start):
            raise _not_text(path)
        stream.seek(len(codecs.BOM_UTF8) if start.startswith(codecs.BOM_UTF8) else 0)
        chunks = iter(lambda: stream.read(BLOCK_BYTES), b"")
        if encoding is None:
            yield from chunks
            return
        try:
            yield from (text.encode("utf-8") for text in codecs.iterdecode(chunks, encoding))
        except UnicodeError:
            raise InputError(
                f"{path} starts as {encoding.upper()} text but is cut short, damaged or not text. "
                "Save it again as UTF-8."
            ) from None


def _wide_encoding(start: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            return encoding
    # Mostly ASCII text in UTF-16 has a zero in every other byte.
    even, odd = start[0::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 4 and min(even, odd) <= len(start) / 50:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _checked_block(path: Path, block: bytes) -> bytes:
    if b"\0" in block:
        raise _not_text(path)
    # Rewriting "\r\n" would add a third to the time for a large file, and pyarrow reads it as is.
    return block if block.startswith(b"\r\n", block.find(b"\r")) else plain_line_ends(block)


def _code_page() -> str:
    local = locale.getencoding() if sys.platform == "win32" else "cp1252"
    return "cp1252" if local in ("cp65001", "utf-8") else local


def _not_text(path: Path) -> InputError:
    return InputError(
        f"{path} holds binary data where text was expected. Check that it is the file you meant "
        "and that it was copied whole."
    )


def _unreadable(path: Path, error: Exception) -> InputError:
    reason = getattr(error, "strerror", None) or error
    return InputError(
        f"{path} cannot be read: {reason}. Check its permissions, and close any program that "
        "holds it open."
    )

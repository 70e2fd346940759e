"""From a path to bytes, and from bytes to text with plain line endings."""

import bz2
import codecs
import gzip
import io
import lzma
import re
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

from fracopt_graph.reading.request import (
    MAX_BYTES,
    MAX_LINE_LENGTH,
    MAX_LINES,
    PASS_ENCODING,
    Request,
)

COMMENT_MARKS = ("#", "%")

# UTF-32's little-endian mark begins with UTF-16's, so it comes first.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_PACKINGS: dict[str, tuple[bytes, Any]] = {
    "gzip": (rb"\x1f\x8b", gzip.open),
    "bzip2": (rb"BZh[1-9]1AY&SY", bz2.open),
    "xz": (rb"\xfd7zXZ\x00", lzma.open),
    "zip": (rb"PK\x03\x04", zipfile.ZipFile),
}
_NOT_DATA = re.compile(r"/$|^__MACOSX/|(^|/)(\.|readme|licen[cs]e)[^/]*$", re.IGNORECASE)
_XML_ENCODING = re.compile(rb"""\s*<\?xml[^>]*encoding=["']([\w-]+)""")
_CONTROL_CHARACTER = re.compile("[\x00-\x08\x0e-\x1f]")


def read_bytes(request: Request) -> tuple[bytes, str]:
    """The unpacked data, and the suffix of its name."""
    path = Path(request.path).expanduser()
    try:
        if path.is_dir():
            raise request.error("this is a directory, not a graph file")
        with path.open("rb") as file:
            data, name = _within_limits(request, file), path.name
    except OSError as error:
        raise request.error(f"cannot open the file ({error.strerror})") from error
    for _ in range(2):  # a zip archive may hold a gzipped file
        kind = next((kind for kind, (mark, _) in _PACKINGS.items() if re.match(mark, data)), None)
        try:
            packed = kind and _PACKINGS[kind][1](io.BytesIO(data))
            if isinstance(packed, zipfile.ZipFile):
                name, packed = _only_member(request, packed, name)
            data = _within_limits(request, packed) if packed else data
        except (
            OSError,
            EOFError,
            RuntimeError,
            zlib.error,
            lzma.LZMAError,
            zipfile.BadZipFile,
        ) as error:
            raise request.error(f"the {kind} data is damaged or cut short ({error})") from error
    return data, Path(re.sub(r"\.(gz|bz2|xz)$", "", name.lower())).suffix


def _only_member(request: Request, archive: zipfile.ZipFile, name: str) -> tuple[str, Any]:
    """Read-me files and those of macOS do not count. SciPy's NPZ stays packed."""
    _check_size(request, sum(member.file_size for member in archive.infolist()), 0)
    names = [each for each in archive.namelist() if not _NOT_DATA.search(each)]
    if "format.npy" in names:
        return name, None
    if len(names) != 1:
        what = (
            "a workbook; export it as CSV"
            if "[Content_Types].xml" in names
            else f"a zip archive of {len(names)} files; unpack the graph's"
        )
        raise request.error(f"this is {what}")
    return names[0], archive.open(names[0])


def _within_limits(request: Request, stream: IO[bytes]) -> bytes:
    data, lines, length, has_lines = io.BytesIO(), 0, 0, True
    while chunk := stream.read(2**22):
        # Markup may be all on one line, and an archive has none.
        has_lines &= bool(data.tell()) or not re.search(rb"\APK|[<\[]", chunk[:1000])
        data.write(chunk)
        _check_size(request, data.tell(), lines := lines + chunk.count(b"\n"))
        length = 0 if b"\n" in chunk or b"\r" in chunk else length + len(chunk)
        if has_lines and length > MAX_LINE_LENGTH:
            raise request.error(
                f"the line is over the limit of {MAX_LINE_LENGTH:,} bytes", lines + 1
            )
    return data.getvalue()


def _check_size(request: Request, size: int, lines: int) -> None:
    if size > MAX_BYTES or lines > MAX_LINES:
        limit = f"{MAX_LINES:,} lines" if lines > MAX_LINES else f"{MAX_BYTES / 2**30:g} GiB"
        raise request.error(f"unpacked, the file is larger than the limit of {limit}")


def decode(request: Request, data: bytes) -> str:
    text = _decoded(request, data)
    # Joined files have marks in the middle, and DOS tools end a file with Ctrl-Z.
    text = text.replace("\ufeff", "").rstrip("\x1a")
    for ending in ("\r\r\n", "\r\n", "\r", "\x85", "\u2028"):
        text = text.replace(ending, "\n")
    if control := _CONTROL_CHARACTER.search(text):
        raise request.error(
            f"this is not text; if it is, {PASS_ENCODING}", line_at(text, control.start())
        )
    if not text or text.isspace():
        raise request.error("the file is empty")
    return text


def line_at(text: str, offset: int) -> int:
    return text.count("\n", 0, offset) + 1


def content_lines(lines: list[str], after: int = 0) -> Iterator[tuple[int, str]]:
    """Number and strip the lines below line `after` that are neither blank nor comments."""
    for number, line in enumerate(lines[after:], after + 1):
        if (content := line.strip()) and not content.startswith(COMMENT_MARKS):
            yield number, content


def size_line(lines: list[str]) -> tuple[int, list[int], int]:
    """The first line of whole numbers: its number, its values and the count of titles above."""
    for titles, (number, content) in enumerate(content_lines(lines)):
        if content[0].isdigit() and not any(map(str.isalpha, content)):
            cells = content.split()
            return number, list(map(int, cells)) if all(map(is_count, cells)) else [], titles
    return 0, [], 0


def is_count(cell: str) -> bool:
    return cell.isdecimal() and len(cell) < 100


def _decoded(request: Request, data: bytes) -> str:
    encoding = request.encoding or _marked_encoding(data)
    if encoding is None and (valid := data.decode("utf-8", "ignore")).encode() != data:
        # Any well-formed accent shows damaged UTF-8, which a code page would turn into nonsense.
        encoding = "Windows-1252" if valid.isascii() else "UTF-8"
        if valid.isascii() and (run := re.search(rb"[\x80-\xff]{4}", data)):  # no Western word
            cause = f"this is neither UTF-8 nor Windows-1252 text; {PASS_ENCODING}, such as gbk"
            raise request.error(cause, data.count(b"\n", 0, run.start()) + 1)
        request.notes.append(f"The file is not UTF-8; read it as {encoding}.")
    encoding = encoding or "UTF-8"
    try:
        return data.decode(encoding)
    except LookupError as error:
        raise request.error(f"the encoding {encoding!r} is unknown; {PASS_ENCODING}") from error
    except UnicodeError as error:
        before = data[: getattr(error, "start", 0)].decode(encoding, "replace")
        cause = f"this is not {encoding} text; if it is text, {PASS_ENCODING}"
        raise request.error(cause, len((before + ".").splitlines())) from error


def _marked_encoding(data: bytes) -> str | None:
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if data.startswith(mark):
            return encoding
    start = data[:400]
    even_zeros, odd_zeros = start[::2].count(0), start[1::2].count(0)
    if abs(even_zeros - odd_zeros) > len(start) / 8:
        return "utf-16-be" if even_zeros > odd_zeros else "utf-16-le"
    declared = _XML_ENCODING.match(start)
    name = declared[1].decode().lower() if declared else "utf"
    # Editors re-save XML without updating a declared UTF, which the bytes show better anyway.
    return None if name.startswith("utf") else name

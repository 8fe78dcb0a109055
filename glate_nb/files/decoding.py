"""Bytes in any encoding to UTF-8."""

import codecs
import io
import re
from itertools import islice

from glate_nb.errors import InputError
from glate_nb.files.reading import Reading

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_PAGES = "cp1250 cp1251 cp1252 cp1253 cp1254 cp1255 cp1256 cp1257 cp874 cp932 cp949 cp950 gb18030"
_WESTERN = set("àáâãäåæçèéêëìíîïñòóôõöøùúûüßœ’‘“”«»–—…´°ºª²³µ®™¿¡")


def to_utf8(data: bytes, reading: Reading) -> bytes:
    """Trust a byte-order mark, then the caller, then UTF-8, and only then a guess."""
    encoding = next((name for mark, name in _MARKS.items() if data.startswith(mark)), None)
    if encoding:
        reading.note(f"Read as {encoding.upper()}, as the byte-order mark says.")
    encoding = encoding or reading.encoding or _wide(data, reading) or "utf-8"
    if encoding != "utf-8" or not data.isascii():
        try:
            text = data.decode(encoding)
        except UnicodeDecodeError as error:
            if reading.encoding or encoding != "utf-8":
                line = data[: error.start].decode(encoding, "replace").count("\n") + 1
                raise InputError(
                    f"Line {line:,} of `{reading.name}` is not valid {encoding}. Give the encoding that it "
                    'was saved in, such as `encoding="cp1252"`, or save it again as UTF-8.'
                ) from None
            text = _legacy(data.removeprefix(codecs.BOM_UTF8), reading)
        data = text.lstrip("\ufeff").encode()
    controls = re.sub(rb"[^\x00-\x08]", b"", data[:2000]).replace((reading.delimiter or "").encode(), b"")
    if len(controls) > len(data[:2000]) / 50:
        raise InputError(
            f"`{reading.name}` holds bytes that are not text. If it is a workbook or another format, "
            'give it the right extension; otherwise name its encoding, such as `encoding="utf-16"`.'
        )
    return data


def _wide(data: bytes, reading: Reading) -> str | None:
    """UTF-16 with no mark shows as a zero in every other byte."""
    even, odd = data[:2000:2], data[1:2000:2]
    for name, high, low in (("utf-16-le", odd, even), ("utf-16-be", even, odd)):
        if high.count(0) > max(len(high) / 4, 10 * low.count(0)):
            reading.note(f"Read as {name.upper()}, which the pattern of bytes shows.")
            return name
    return None


def _legacy(data: bytes, reading: Reading) -> str:
    # Detectors are misled by columns of digits, so they are shown only the cells beyond ASCII.
    lines = islice((line for line in io.BytesIO(data) if not line.isascii()), 20_000)
    cells = [cell for cell in dict.fromkeys(re.split(rb'[,;\t\r\n"]', b"".join(lines))) if not cell.isascii()]
    sample = b" ".join(cells[:500])
    # Files joined from two sources mix UTF-8 cells with Western ones.
    mixed = 2 * sum(map(_is_utf8, cells)) >= len(cells)
    encoding = "cp1252"
    if not mixed and not _looks_western(sample.decode("cp1252", "replace")):
        from charset_normalizer import from_bytes

        best = from_bytes(sample, cp_isolation=_PAGES.split()).best()
        encoding = best.encoding if best else encoding
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError:
        encoding, text = "cp1252", western(data)
    if encoding == "cp1252" and any(map(_is_utf8, cells)):
        runs = re.sub(rb"[\x80-\xff]+", lambda run: run[0] if _is_utf8(run[0]) else western(run[0]).encode(), data)
        text = runs.decode()
    line, value = next(
        (number, cell.strip()[:40])
        for number, (raw, row) in enumerate(zip(data.splitlines(), re.split("\r\n?|\n", text), strict=False), 1)
        if not _is_utf8(raw)
        for cell in re.split('[,;\t"]', row)
        if not cell.isascii()
    )
    guessed(encoding, f"line {line:,} has `{value}`", reading)
    return text


def guessed(encoding: str, example: str, reading: Reading) -> None:
    """Record that a code page was guessed. It is warned of if it touches a loaded column."""
    if reading.encoding_warning is None:
        reading.encoding_warning = (
            f"`{reading.name}` is not UTF-8, so its code page was guessed to be {encoding}, in which "
            f'{example}. If that is right, set `encoding="{encoding}"`; if not, name the right one.'
        )
        reading.note(reading.encoding_warning)


def western(data: bytes) -> str:
    """Decode as cp1252, or as Latin-1 where that has gaps, so that no two byte strings are merged."""
    try:
        return data.decode("cp1252")
    except UnicodeDecodeError:
        return data.decode("latin-1")


def _looks_western(text: str) -> bool:
    """Western words have an accent here and there; other scripts read as cp1252 are all accents."""
    signs = set("€£¥§©±×·\xa0")
    known = all(char.isascii() or char.lower() in _WESTERN or char in signs for char in text)
    return known and not re.search(r"[À-ÿ]{4}|[£¥§©±×³][^\W\d]", text)


def _is_utf8(data: bytes) -> bool:
    try:
        data.decode()
    except UnicodeDecodeError:
        return False
    return True

"""Bring text in any of the usual encodings to UTF-8."""

import codecs
import re

from imputation_pipeline.errors import InputError
from imputation_pipeline.files import code_pages
from imputation_pipeline.files.accounts import Account
from imputation_pipeline.files.grid import listed

_MARKS = (
    (codecs.BOM_UTF32_LE, "UTF-32"),
    (codecs.BOM_UTF32_BE, "UTF-32"),
    (codecs.BOM_UTF16_LE, "UTF-16"),
    (codecs.BOM_UTF16_BE, "UTF-16"),
)
_ACCENTED_WORD = re.compile(r"[A-Za-z]{0,40}[^\x00-\x7f][A-Za-z\x80-\uffff]{0,40}")
_OTHER_SCRIPT = re.compile(r"[^\x00-\x7f\xa0…–—]{4,}|(?:[ƒ‚†‡ˆ‰].){2,}")
_ESCAPED = re.compile("[\\udc80-\\udcff]")
_SAMPLE_LINES = 5000


def as_utf8(data: bytes, encoding: str | None, account: Account) -> bytes:
    """A byte-order mark decides, then valid UTF-8, then the setting, and last the letters of the text."""
    marked = next((name for mark, name in _MARKS if data.startswith(mark)), None) or _unmarked_utf16(data)
    if marked:
        return _recoded(data, marked, account)
    if (null := data.find(b"\0")) >= 0 and data[null:].strip(b"\0"):
        if _is_utf8(data):
            row = data.count(b"\n", 0, null) + 1
            raise InputError("holds a null byte, a sign of damage", file=account.file, row=row, remedy="Save it anew.")
        raise InputError(
            "is not a table in a known format",
            file=account.file,
            remedy="Save it as CSV, Excel, Parquet, Stata or SPSS.",
        )
    data = data.removeprefix(codecs.BOM_UTF8)
    if _is_utf8(data):
        account.fact("UTF-8")
        return data
    return _recoded(data, encoding, account) if encoding else _guessed(data, account)


def _is_utf8(data: bytes) -> bool:
    try:
        return data.isascii() or bool(data.decode())
    except UnicodeDecodeError:
        return False


def _unmarked_utf16(data: bytes) -> str | None:
    even, odd = data[0:400:2].count(0), data[1:400:2].count(0)
    if max(even, odd) > min(len(data), 400) / 4 and min(even, odd) <= max(even, odd) / 10:
        return "UTF-16-LE" if odd > even else "UTF-16-BE"
    return None


def _recoded(data: bytes, encoding: str, account: Account) -> bytes:
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        raise InputError(
            f"is not valid {encoding} text",
            file=account.file,
            row=data[: error.start].count(b"\n") + 1,
            remedy="Save it as UTF-8, or set `encoding` (--encoding) to the right one.",
        ) from None
    account.fact(encoding)
    return text.removeprefix("\ufeff").encode()


def _guessed(data: bytes, account: Account) -> bytes:
    """Line by line, since files of both kinds get joined, and a UTF-8 line may hold one stray byte."""
    lines = data.splitlines(keepends=True)
    accented = [position for position, line in enumerate(lines) if not line.isascii()]
    in_utf8 = {position for position in accented if _is_mostly_utf8(lines[position])}
    words = _accented_words(lines, [position for position in accented if position not in in_utf8], data, account)
    page, odd = code_pages.likeliest(words)
    signs = "".join(bytes([code]).decode(page, "ignore") or chr(code) for code in range(256))

    account.fact(f"UTF-8 mixed with {page}" if in_utf8 else page)
    if strays := [position + 1 for position in sorted(in_utf8) if not _is_utf8(lines[position])]:
        account.note("stray bytes", f"Row {listed(strays)}: bytes that are not UTF-8 were read as {page}.", "warning")
    if words:
        _note_guess(page, odd or words[0], "warning" if odd else "info", account)
    for position in accented:
        lines[position] = _decoded_line(lines[position], signs, position in in_utf8).encode()
    return b"".join(lines)


def _accented_words(lines: list[bytes], positions: list[int], data: bytes, account: Account) -> list[str]:
    """A sample of the different words with accents in some lines, as the Western code page reads them."""
    words: dict[str, None] = {}
    for position in positions[:_SAMPLE_LINES]:
        text = lines[position].decode("latin-1").translate(code_pages.WESTERN)
        _check_western(text, position + 1, data, account)
        if len(words) < _SAMPLE_LINES:
            words |= dict.fromkeys(_ACCENTED_WORD.findall(text))
    return list(words)


def _decoded_line(line: bytes, signs: str, is_utf8: bool) -> str:
    """`signs` has the code page's sign for each byte. In a line of UTF-8, it serves only for the stray bytes."""
    if is_utf8:
        return _ESCAPED.sub(lambda byte: signs[ord(byte[0]) & 0xFF], line.decode(errors="surrogateescape"))
    return line.decode("latin-1").translate(signs)


def _note_guess(page: str, word: str, level: str, account: Account) -> None:
    message = (
        f"Read as {page}, which gives '{code_pages.recoded(word, page)[:30]}'. If that is wrong, set `encoding`: "
        "cp1252 is Western, cp1250 Central European, cp1257 Baltic and cp1254 Turkish."
    )
    account.note("encoding assumed", message, level)


def _is_mostly_utf8(line: bytes) -> bool:
    text = line.decode(errors="surrogateescape")
    return len(text) - len(text.encode("ascii", "ignore")) >= 2 * len(_ESCAPED.findall(text))


def _check_western(text: str, row: int, data: bytes, account: Account) -> None:
    if foreign := _OTHER_SCRIPT.search(text):
        raise InputError(
            f"is neither UTF-8 nor Western European text, in which it would read {foreign[0][:30]!r}",
            file=account.file,
            row=row,
            remedy=f"Save it as UTF-8, or set `encoding` (--encoding){_likely(data)}.",
        )


def _likely(data: bytes) -> str:
    from charset_normalizer import from_bytes

    best = from_bytes(data[:1_000_000]).best()
    return f"; it may be {best.encoding}" if best else ""

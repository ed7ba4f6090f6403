"""Bring text in any of the usual encodings to UTF-8."""

import codecs
import re

from imputation_pipeline.errors import InputError
from imputation_pipeline.files.accounts import Account
from imputation_pipeline.files.grid import listed

_MARKS = (
    (codecs.BOM_UTF32_LE, "UTF-32"),
    (codecs.BOM_UTF32_BE, "UTF-32"),
    (codecs.BOM_UTF16_LE, "UTF-16"),
    (codecs.BOM_UTF16_BE, "UTF-16"),
)
# Windows-1252 is Latin-1 with printable signs in place of control codes; five of those codes it leaves alone.
_WESTERN = "".join(bytes([code]).decode("cp1252", "ignore") or chr(code) for code in range(256))
_ACCENTED_WORD = re.compile(r"[A-Za-z]*[^\x00-\x7f][A-Za-z\x80-\uffff]*")
_OTHER_SCRIPT = re.compile(r"[^\x00-\x7f\xa0…–—]{4,}|(?:[ƒ‚†‡ˆ‰].){2,}")
_SIGN_IN_WORD = re.compile(r"[A-Za-z][\x80-\x9f¡-©«¬®-³¶¸¹»-¿‚ƒ„†‡ˆ‰‹˜›][A-Za-z]")
_ESCAPED = re.compile("[\\udc80-\\udcff]")
_SAMPLE_WORDS = 5000


def as_utf8(data: bytes, encoding: str | None, account: Account) -> bytes:
    """A byte-order mark decides, then valid UTF-8, then the setting. What is left is Western, if it looks it."""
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
    return _recoded(data, encoding, account) if encoding else _western(data, account)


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


def _western(data: bytes, account: Account) -> bytes:
    """Line by line, since files of both kinds get joined, and a UTF-8 line may hold one stray byte."""
    lines, strays, has_utf8 = data.splitlines(keepends=True), [], False
    words: list[str] = []
    for position, line in enumerate(lines):
        if line.isascii():
            continue
        text = line.decode(errors="surrogateescape")
        invalid = len(_ESCAPED.findall(text))
        if len(text) - len(text.encode("ascii", "ignore")) >= 2 * invalid:
            has_utf8 = True
            strays += [position + 1] * bool(invalid)
            text = _ESCAPED.sub(lambda byte: _WESTERN[ord(byte[0]) & 0xFF], text)
        else:
            text = line.decode("latin-1").translate(_WESTERN)
            if len(words) < _SAMPLE_WORDS:
                words += _ACCENTED_WORD.findall(text)
                _check_western(text, position + 1, data, account)
        lines[position] = text.encode()
    account.fact("UTF-8 mixed with Windows-1252" if has_utf8 else "Windows-1252")
    if strays:
        message = f"Row {listed(strays)}: bytes that are not UTF-8 were read as Windows-1252."
        account.note("stray bytes", message, "warning")
    if words:
        odd = next((word for word in words if _SIGN_IN_WORD.search(word)), None)
        message = (
            f"Read as Windows-1252 (Latin-1), which gives '{(odd or words[0])[:30]}'. If that is wrong, set `encoding`."
        )
        account.note("encoding assumed", message, "warning" if odd else "info")
    return b"".join(lines)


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

"""Tell Central European, Baltic and Turkish text from Western text, by where their letters stand in a word."""

import re
from collections.abc import Sequence

WESTERN = "".join(bytes([code]).decode("cp1252", "ignore") or chr(code) for code in range(256))
"""Windows-1252 is Latin-1 with printable signs in place of control codes; five of those codes it leaves alone."""

_VOWEL = "aeiouyáéíóúäöüåæø"
_UNLIKE_WESTERN = re.compile(
    "|".join(
        [
            r"[a-z][\x80-\x9f¡-©«¬®-³¶¸¹»-¿‚ƒ„†‡ˆ‰‹˜›×÷ªº][a-z]",
            r"^[£¥¯¼ªº\x8d\x8f][^\d\W]{2}|[a-z]{2}[³¹¿¾\x9d]$",
            r"[ðþý]|ÿ(?![sr]|$)|^œ(?![iuns])|œ[^iuns]",
            r"[aeouø]ò|ò[aeouáí]|ì(?![ae]|$)|ù(?![ns]|$)",
            r"è[aeouáí]|[aeouí]è|^è[^v]|[áíé].*è$",
            r"ø[aiouíáé]|[aeiouáí]ø|^ø[e]|[a-z]{2}iæ$|[aeiou]æ$",
            r"â[^tcglmnbpq]|âp[^er]|â$|î[^ltmnc]|û[^tlrc]|ûr[^aeis]|ê[^tmnlcvsqp]",
            r"õ(?!e)|ã[^oes]|ç[^aouãõàâôûeiü]",
            rf"[^{_VOWEL}]ï|[^{_VOWEL}]ë(?!$)|[aeiouy]ñ(?![{_VOWEL}])|à[b-z]{{2}}.*[šž]",
        ]
    )
)
_ALPHABETS = {
    "Windows-1250": ("áčďéěíňóřšťúůýž", "ąćęłńóśźż", "áéíóöőúüű", "áäčďéíĺľňóôŕšťúýž", "čćđšž", "ăâîşţ"),
    "Windows-1257": ("āčēģīķļņšūž", "ąčęėįšųūž", "äõöüšž"),
    "Windows-1254": ("âçğıi̇öşü",),
}
_TYPICAL = {
    "Windows-1250": re.compile(r"[ěřůłąőň]|[ýá]$|ić|eşti|ău|ţ(?:[aiă]|$)|đa|[áíé]"),
    "Windows-1257": re.compile(r"[āēīūė]|[ļņģķ][aeiu]|[ųį]$|õ(?!r$)|(ai|is|as|ys|ils)$"),
    "Windows-1254": re.compile(r"[aeıiouöü]ğ|ı(?!$)|[^ck]ı$|ş(?!ti)|i̇|ç"),
}
_ICELANDIC = re.compile(r"ð(ur|ir|ar)|^þ[óoi]r|^þing|vík")
_NEUTRAL = set("’‘“”„–—…€°«»\xa0")


def likeliest(words: Sequence[str]) -> tuple[str, str | None]:
    """The code page of some words that were decoded as Western, and the first that looks wrong so, if any does."""
    lowered = {word: word.replace("Ÿ", "\x9f").lower() for word in words}
    odd = [word for word, plain in lowered.items() if _UNLIKE_WESTERN.search(plain)]
    if not odd or any(map(_ICELANDIC.search, lowered.values())):
        return "Windows-1252", None
    scores = {page: _score(page, words, odd) for page in _ALPHABETS}
    best = max(scores, key=scores.__getitem__)
    changed = sum(recoded(word, best) != word for word in words)
    is_borne_out = scores[best] > 0 and 4 * len(odd) >= changed
    return (best if is_borne_out else "Windows-1252"), odd[0]


def recoded(western: str, page: str) -> str:
    return bytes(WESTERN.index(sign) for sign in western if sign in WESTERN).decode(page, "replace")


def _score(page: str, words: Sequence[str], odd: Sequence[str]) -> float:
    """Zero unless nearly every word can be spelt in one of the page's languages, and an odd word has changed."""
    spelt = [recoded(word, page).lower() for word in words]
    letters = [{sign for sign in word if not sign.isascii()} - _NEUTRAL for word in spelt]
    fits = [[found <= set(alphabet) for alphabet in _ALPHABETS[page]] for found in letters]
    if sum(map(any, fits)) < 0.9 * len(words) or all(recoded(word, page) == word for word in odd):
        return 0
    in_one_language = max(map(sum, zip(*fits, strict=True)))
    return in_one_language + sum(len(_TYPICAL[page].findall(word)) for word in spelt)

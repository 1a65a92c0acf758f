"""Tells the legacy code page of a table that is not Unicode.

Such a file does not name its code page. Statistical detectors need running prose, and a sheet may hold
one accented letter. So this takes the first code page in which the letters spell one language.
"""

import codecs
import re
from itertools import pairwise

_WESTERN = (
    "äöüß",  # German
    "àâæçéèêëîïôœùûü",  # French
    "áéíñóúü",  # Spanish
    "áâãàçéêíóôõú",  # Portuguese
    "àèéìòù",  # Italian
    "åäöæøé",  # Nordic
    "áðéíóúýþæö",  # Icelandic
)
_CENTRAL = (
    "ąćęłńóśźż",  # Polish
    "áäčďéěíĺľňóôŕřšťúůýž",  # Czech and Slovak
    "áéíóöőúüű",  # Hungarian
    "ăâîşţ",  # Romanian
    "čćđšž",  # Croatian and Slovene
)
_CYRILLIC = "абвгдеёжзийклмнопрстуфхцчшщъыьэюяєіїґў"
_GREEK = "αβγδεζηθικλμνξοπρσςτυφχψωάέήίόύώϊϋ"
_CANDIDATES = (  # the commonest first
    ("cp1252", _WESTERN),
    ("cp1250", _CENTRAL),
    ("cp1251", (_CYRILLIC,)),
    ("cp1253", (_GREEK,)),
    ("cp1254", ("çğıöşü\u0307",)),  # Turkish; the dot is of İ in lower case
    ("cp1252", ("".join(_WESTERN),)),  # names from several languages
    ("mac_roman", ("".join(_WESTERN),)),  # Excel's "CSV (Macintosh)"
    ("cp850", ("".join(_WESTERN),)),  # Excel's "CSV (MS-DOS)"
)
_SYMBOLS = set("°ºª´‘’“”„«»–—−…·•µ±×²€§©®™№\u00a0")
_SYMBOLS_APART_FROM_LETTERS = set("£³½¼¾")  # inside a word, these bytes are letters of another code page
_LONGEST_ACCENTED_RUN = 4  # Polish "żółć"


def guess_code_page(sample: bytes) -> str | None:
    """None for UTF-8, damaged or not, and for bytes that make sense in no code page known here."""
    as_utf8 = codecs.getincrementaldecoder("utf-8")("replace").decode(sample)
    damaged = as_utf8.count("\ufffd")
    sound = sum(not char.isascii() for char in as_utf8) - damaged
    if sound >= damaged:
        return None
    for code_page, alphabets in _CANDIDATES:
        text = sample.decode(code_page, "replace")
        if any(_spells(text, alphabet) for alphabet in alphabets):
            return code_page
    return None


def _spells(text: str, alphabet: str) -> bool:
    is_latin = alphabet not in (_CYRILLIC, _GREEK)
    for word in set(re.findall(r"[A-Za-z\x80-\U0010ffff]+", text)):
        if word.isascii() or set(word) <= _SYMBOLS | _SYMBOLS_APART_FROM_LETTERS | {"m"}:
            continue
        letters = "".join(char for char in word if char not in _SYMBOLS)
        foreign = [char for char in letters.lower() if not char.isascii()]
        if not set(foreign) <= set(alphabet) or _has_capital_inside(letters):
            return False
        if is_latin and re.search(rf"[^\x00-\x7f]{{{_LONGEST_ACCENTED_RUN + 1}}}", letters):
            return False
        if not is_latin and 0 < len(foreign) < len(letters):
            return False
    return True


def _has_capital_inside(word: str) -> bool:
    """An accented capital after a small letter, as in "caféÈ". Cyrillic "кБ" is a unit, so it may stand."""
    return len(word) > 2 and any(
        first.islower() and second.isupper() and not second.isascii() for first, second in pairwise(word)
    )

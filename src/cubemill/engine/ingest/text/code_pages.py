"""Choose the code page of text that is not Unicode.

chardet ranks them by letter statistics, which say little about a few names. So those that give impossible
words are ruled out first, and a close call between the rest is put to the user.
"""

import re
import unicodedata
from collections.abc import Sequence
from functools import cache
from itertools import pairwise

from cubemill.engine.errors import InvalidFile
from cubemill.engine.ingest.errors import AmbiguousFile

WESTERN = "windows-1252"
CLEAR_LEAD = 1.6
"""How many times likelier than the next a code page must be."""
LEAST_CONFIDENCE = 0.04
ODD_SHARE = 0.02

# Our name, which users see and Python knows, and chardet's.
_CODE_PAGES = {
    **{f"windows-{number}": f"cp{number}" for number in (1252, 1250, 1251, 1253, 1254, 1255, 1256, 1257)},
    "iso-8859-2": "iso8859-2",
    "koi8-r": "koi8-r",
    "cp866": "cp866",
    "cp874": "cp874",
    "cp850": "cp850",
    "mac-roman": "mac-roman",
    "cp932": "cp932",
    "euc-jp": "euc_jis_2004",
    "gb18030": "gb18030",
    "big5hkscs": "big5hkscs",
    "cp949": "cp949",
}
# How Turkish and Czech look in Windows-1252.
_HARDLY_WESTERN = re.compile(r"[ðþýÐÞÝ]|ø\w*[áíì]|[áíì]\w*ø|[ìù][a-z]")
_WITHIN_WORDS = "\u2018\u2019\u201c\u201d\u00b4\u2013\u2014\u00b7\u00a0\u00ad\u2026\u00b0\u00d7\u00ae\u2122"
_UNSPACED_SCRIPTS = {"CJK", "HIRAGANA", "KATAKANA", "KATAKANA-HIRAGANA", "HANGUL", "FULLWIDTH", "IDEOGRAPHIC"}


def choose_code_page(words: Sequence[bytes], earlier: str | None) -> str:
    """`words` are not ASCII. `earlier` is the code page of the table's last such file."""
    sample = b" ".join(words)
    decodings = {name: text for name in _CODE_PAGES if (text := _decoded(sample, name))}
    if not decodings:
        raise InvalidFile(
            "The text is in no encoding that Cubemill can tell. Set `encoding`, or save it as UTF-8."
        )
    plausible = {name: text for name, text in decodings.items() if _is_plausible(text)}
    confidence = _confidences(sample)
    # Code pages that give the same text are one choice, under the first one's name.
    choices: dict[str, tuple[str, float]] = {}
    for name, text in (plausible or decodings).items():
        first, best = choices.get(text, (name, 0.0))
        choices[text] = first, max(best, confidence.get(name, 0.0))
    ranked = sorted(choices.values(), key=lambda choice: -choice[1])
    (leader, lead), runner_up = ranked[0], ranked[1][1] if len(ranked) > 1 else 0.0

    def is_outdone(name: str) -> bool:
        return lead >= max(LEAST_CONFIDENCE, CLEAR_LEAD * choices[plausible[name]][1])

    for presumed in (earlier, None if _HARDLY_WESTERN.search(plausible.get(WESTERN, "")) else WESTERN):
        if presumed and presumed in plausible and not is_outdone(presumed):
            return presumed
    if plausible and (len(ranked) == 1 or lead >= max(LEAST_CONFIDENCE, CLEAR_LEAD * runner_up)):
        return leader
    raise _question(words, [name for name, _ in ranked[:4]])


def _decoded(sample: bytes, name: str) -> str | None:
    try:
        return sample.decode(name)
    except UnicodeDecodeError:
        return None


def _confidences(sample: bytes) -> dict[str, float]:
    # Imported late, since it takes 60 ms and few files need it.
    import chardet

    found = chardet.detect_all(
        sample, ignore_threshold=True, include_encodings=_CODE_PAGES.values(), compat_names=False
    )
    by_name = {each["encoding"]: each["confidence"] for each in found}
    return {ours: by_name.get(theirs, 0.0) for ours, theirs in _CODE_PAGES.items()}


def _is_plausible(text: str) -> bool:
    words = text.split(" ")[:300]
    return sum(map(_is_odd, words)) <= ODD_SHARE * len(words)


def _is_odd(word: str) -> bool:
    """Whether no language would write this."""
    scripts = [_script(character) for character in word]
    if "NONE" in scripts:
        return True
    foreign_latin = "".join(
        "x" if script == "LATIN" and not each.isascii() else " "
        for each, script in zip(word, scripts, strict=True)
    )
    if "xxxx" in foreign_latin or (len(word) > 1 and "x" in foreign_latin and not re.search("[!-~«»]", word)):
        return True
    for (left, left_script), (right, right_script) in pairwise(zip(word, scripts, strict=True)):
        if left.isascii() and right.isascii():
            continue
        pair = {left_script, right_script}
        if left.islower() and right.isupper() and left != "µ":
            return True
        if len(pair) == 2 and not pair & {"SYMBOL", "COMMON", "UNSPACED"}:
            return True
        # A symbol may end a word, as in m², but hardly comes before a letter or another symbol.
        if left_script == "SYMBOL" and right_script not in ("COMMON", "UNSPACED"):
            return True
    # Two bytes of a Latin word make one ideograph, amid its other letters.
    return bool(re.search("[a-z][\u3400-\u9fff\uac00-\ud7af][a-z]|^[A-Z][\u3400-\u9fff][a-z]", word))


@cache
def _script(character: str) -> str:
    category, name = unicodedata.category(character), unicodedata.name(character, "")
    if (
        character in _WITHIN_WORDS
        or character in "µºª¿¡«»„$€£"
        or (character.isascii() and category[0] != "L")
    ):
        return "COMMON"
    if category[0] == "C" or name.startswith(("BOX", "BLOCK")) or name.endswith(("SHADE", "BLOCK")):
        return "NONE"
    # Python has no names for some letters, such as the Tangut ideographs.
    script = name.partition(" ")[0] or "IDEOGRAPHIC"
    if script in _UNSPACED_SCRIPTS or "\u3000" <= character <= "\u303f":
        return "UNSPACED"
    return script if category[0] in "LM" and category != "Lm" else "SYMBOL"


def _question(words: Sequence[bytes], names: Sequence[str]) -> AmbiguousFile:
    word = max(words[:50], key=lambda word: len({word.decode(name, "replace") for name in names}))
    meanings = {name: repr(word.decode(name, "replace")[:40]) for name in names}
    return AmbiguousFile("The text is not UTF-8, and its code page is not clear.", "encoding", meanings)

"""Search text whatever its case, by Unicode's full case folding. DuckDB itself has only `lower`."""

from functools import cache

from cubemill.engine.query.parsing.syntax import text_literal

_LAST_CASED = 0x1E943
_DOTTED_I = "i\u0307"
"""What `İ` folds to. It counts as `i`, so that `istanbul` finds İstanbul."""


def folded(text: str) -> str:
    return text.casefold().replace(_DOTTED_I, "i")


def folding_sql(part: str) -> tuple[str, str]:
    """What goes before and after a value to fold it, as far as a search for the folded `part` can tell."""
    before, after = "lower(CAST((", ") AS VARCHAR))"
    needed = {letter: fold for letter, fold in _unfolded_by_lower().items() if _overlap(fold, part)}
    if single := {letter: fold for letter, fold in needed.items() if len(fold) == 1}:
        letters, folds = text_literal("".join(single)), text_literal("".join(single.values()))
        before, after = f"translate({before}", f"{after}, {letters}, {folds})"
    longer = [(letter, fold) for letter, fold in needed.items() if len(fold) > 1]
    for letter, fold in [*longer, (_DOTTED_I, "i")] if "i" in part else longer:
        before, after = f"replace({before}", f"{after}, {text_literal(letter)}, {text_literal(fold)})"
    return before, after


@cache
def _unfolded_by_lower() -> dict[str, str]:
    """The small letters that fold to something else, such as `ß` and the final `ς`."""
    letters = map(chr, range(0x80, _LAST_CASED + 1))
    return {each: each.casefold() for each in letters if each.casefold() != each and each.lower() == each}


def _overlap(one: str, other: str) -> bool:
    """Whether some text holds both, with at least one character in common."""
    if one in other or other in one:
        return True
    return any(other.startswith(one[cut:]) or other.endswith(one[:cut]) for cut in range(1, len(one)))

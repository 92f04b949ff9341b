"""Scan the quotes of CSV text, to learn whether a fast parser may read it and where it may be split."""

import numpy as np

from cubemill.engine.kernels.compiler import FLAG, INT, Array, inlined, kernel, reads

_QUOTE, _SPACE, _LINE_FEED, _RETURN = b'" \n\r'


@inlined
def _is_border(text: Array, at: int, delimiter: int) -> bool:
    if at < 0 or at >= len(text):
        return True
    return bool(text[at] == delimiter or text[at] == _LINE_FEED or text[at] == _RETURN)


@kernel((reads(np.uint8), INT, FLAG))
def follow_quotes(text: Array, delimiter: int, inside: bool) -> tuple[bool, bool, bool]:
    """Scan whole lines of uint8 `text`, which starts `inside` a quoted field or not. Return three flags:

    - whether every quoted field is regular: its quotes touch its delimiters, and inner quotes are doubled;
    - whether a quoted field holds a line end;
    - whether the text ends inside a quoted field.
    """
    holds_line_end = False
    escaped = -1
    for at in range(len(text)):
        byte = text[np.uint64(at)]
        if byte > _QUOTE or byte == _SPACE:
            continue
        if byte != _QUOTE:
            holds_line_end |= inside and _is_border(text, at, _LINE_FEED)
        elif not inside:
            before = at - 1
            while before >= 0 and text[before] == _SPACE and delimiter != _SPACE:
                before -= 1
            inside = _is_border(text, before, delimiter)
            if inside and before < at - 1:
                return False, holds_line_end, inside
        elif at != escaped:
            if _is_border(text, at + 1, delimiter):
                inside = False
            elif text[at + 1] == _QUOTE:
                escaped = at + 1
            else:
                return False, holds_line_end, inside
    return True, holds_line_end, inside

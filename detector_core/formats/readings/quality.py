"""Quality flags. A reading is used only when its flag says that it is good."""

import re
from functools import lru_cache

from detector_core.formats.text import keyword

# Whole words only: OPC's "Good, Local Override" and its like mark a value that was typed in.
_GOOD_WORDS = """good g ok valid normal goodnonspecific goodnonspecificnotlimited online telemetered
gut gültig gueltig bon bonne valide bueno buena válido valido buono buona bom boa goed"""
_GOOD = frozenset(["", *_GOOD_WORDS.split()])
_UNMISTAKABLE = re.compile(r"(?:good|bad|uncertain|suspect|questionable|invalid)\w*|valid|ok|gut")
_LONGEST_FLAG = 64  # characters


@lru_cache(maxsize=256)
def _is_good_word(flag: str) -> bool:
    word = keyword(flag)
    return word in _GOOD and bool(word or not flag.strip())


def is_good(flag: str) -> bool:
    """Whether the flag is empty or a word for good, in any letter case."""
    return len(flag) <= _LONGEST_FLAG and _is_good_word(flag)


def is_flag(cell: str) -> bool:
    """Whether a cell is a quality flag by its very words, whatever its column is called."""
    return len(cell) <= _LONGEST_FLAG and _UNMISTAKABLE.fullmatch(keyword(cell)) is not None

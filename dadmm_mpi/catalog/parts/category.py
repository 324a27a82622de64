"""Text that names a category, a class or a group."""

import unicodedata
from functools import lru_cache


class Category(str):
    """Keeps its spelling, but equals and sorts with its other spellings: `Male`, `male` and `MALE.`."""

    def __eq__(self, other: object) -> bool:
        return isinstance(other, str) and _folded(str(self)) == _folded(str(other))

    def __ne__(self, other: object) -> bool:
        return not self == other

    def __lt__(self, other: str) -> bool:
        return _folded(str(self)) < _folded(str(other))

    def __hash__(self) -> int:
        return hash(_folded(str(self)))


@lru_cache(maxsize=2**12)
def _folded(text: str) -> str:
    """Single letters keep their case, since `a` and `A` may well differ."""
    plain = " ".join(unicodedata.normalize("NFKC", text).split()).removesuffix(".")
    return plain.casefold() if len(plain) > 1 else plain

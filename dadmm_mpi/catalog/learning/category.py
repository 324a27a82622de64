"""Text that names a category, a class or a group."""

from dadmm_mpi.readers.tables.cells import folded


class Category(str):
    """A string that keeps its spelling, but equals its other spellings: `Male`, `male`, `MALE.`."""

    def __eq__(self, other: object) -> bool:
        return isinstance(other, str) and folded(str(self)) == folded(str(other))

    def __ne__(self, other: object) -> bool:
        return not self == other

    def __lt__(self, other: str) -> bool:
        return folded(str(self)) < folded(str(other))

    def __hash__(self) -> int:
        return hash(folded(str(self)))

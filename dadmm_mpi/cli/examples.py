"""The example configs that come with the package."""

from pathlib import Path

_PACKAGE = Path(__file__).parents[1]


def examples() -> dict[str, Path]:
    """The example configs by name. The wheel has them inside the package, and a checkout beside it."""
    root = _PACKAGE / "configs" if (_PACKAGE / "configs").is_dir() else _PACKAGE.parent / "configs"
    paths = [*sorted(root.glob("*.yaml")), *sorted(root.glob("papers/*.yaml"))]
    return {path.relative_to(root).with_suffix("").as_posix(): path for path in paths}

"""A config as plain data, with enough of its origin to say where a bad value stands."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Self

from dadmm_mpi.errors import InputError, RunError, SettingError
from dadmm_mpi.experiment.config.settings import Settings
from dadmm_mpi.experiment.config.validation import Keys, validate
from dadmm_mpi.readers.documents.read import Document, read_document
from dadmm_mpi.tracebacks import describe


@dataclass(frozen=True)
class Config:
    """A config that is not yet validated, from a file or from the arguments of `solve`."""

    data: dict[str, Any]
    folder: Path
    """Where relative paths start."""
    document: Document | None = field(default=None, repr=False)
    changed: tuple[Keys, ...] = ()
    """The keys whose values are no longer the document's."""

    @classmethod
    def read(cls, path: Path) -> Self:
        """Read a config from a YAML or JSON file."""
        document = read_document(path)
        if not isinstance(document.data, dict):
            raise InputError(f"{path}: a config is a map of sections, such as `problem: {{kind: dispatch}}`")
        return cls(document.data, path.absolute().parent, document)

    def with_values(self, values: Mapping[str, object]) -> Self:
        """A copy with dotted keys set, such as {"stop.tolerance": 1e-8}. A number selects from a list."""
        data = self.data
        changed = self.changed
        for dotted, value in values.items():
            keys = tuple(int(key) if key.isdecimal() else key for key in map(str.strip, dotted.split(".")))
            if "" in keys:
                raise InputError(f"'{dotted}' is not a dotted key, such as stop.tolerance")
            data = _with_value(data, keys, 0, value)
            changed = (*changed, keys)
        return replace(self, data=data, changed=changed)

    def without_origin(self) -> Self:
        """A copy that can be sent to another process."""
        return replace(self, document=None)

    def settings(self) -> Settings:
        """Validate the config."""
        return validate(Settings, self.data, (), self.folder)

    @contextmanager
    def locating_errors(self) -> Iterator[None]:
        """Add the file and the line to a SettingError that is raised within."""
        try:
            yield
        except SettingError as error:
            if self.document is None:
                raise
            raise InputError(f"{self._origin(self.document, error.keys)}: {error}") from None

    @contextmanager
    def explaining_errors(self) -> Iterator[None]:
        """As `locating_errors`, and turn any unexpected error into a RunError. For work in one process."""
        with self.locating_errors():
            try:
                yield
            except (InputError, RunError):
                raise
            except (Exception, SystemExit) as error:
                raise RunError(describe(error)) from error

    def _origin(self, document: Document, keys: Keys) -> str:
        line = document.line(keys)
        is_new = line == document.line(keys[:-1])
        for changed in self.changed:
            if keys[: len(changed)] == changed or (is_new and changed[: len(keys)] == keys):
                return f"{document.path}, as changed by {'.'.join(map(str, changed))}"
        return f"{document.path}, line {line}" if line else str(document.path)


def _with_value(data: object, keys: Keys, depth: int, value: object) -> Any:
    """The data with one value set. Only the path to it is copied, which keeps large sweeps cheap."""
    if depth == len(keys):
        return value
    key = keys[depth]
    if isinstance(data, list) and isinstance(key, int) and key < len(data):
        return [*data[:key], _with_value(data[key], keys, depth + 1, value), *data[key + 1 :]]
    if data is None or isinstance(data, dict):
        data = data or {}
        key = str(key) if str(key) in data else key  # JSON's keys are all text
        return data | {key: _with_value(data.get(key), keys, depth + 1, value)}
    dotted = ".".join(map(str, keys))
    holder = ".".join(map(str, keys[:depth]))
    raise InputError(f"cannot set {dotted}: {holder} has no part '{key}'")

"""Power system cases in MATPOWER's format, versions 1 and 2, from .m and .mat files."""

import math
import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dadmm_mpi.arrays import Array
from dadmm_mpi.readers.documents.named_arrays import read_mat
from dadmm_mpi.readers.matpower.matlab import Script
from dadmm_mpi.readers.other_formats import naming_other_formats
from dadmm_mpi.readers.text import decode, read_bytes, refusal, suffix_of

# Columns under MATPOWER's names, but counted from 0.
BUS_I, BUS_TYPE, PD, QD, GS, BS, BUS_AREA, VM, VA, BASE_KV, ZONE, VMAX, VMIN = range(13)
GEN_BUS, PG, QG, QMAX, QMIN, VG, MBASE, GEN_STATUS, PMAX, PMIN, PC1, PC2 = range(12)
F_BUS, T_BUS, BR_R, BR_X, BR_B, RATE_A, RATE_B, RATE_C, TAP, SHIFT, BR_STATUS, ANGMIN, ANGMAX = range(13)
MODEL, STARTUP, SHUTDOWN, NCOST, COST = range(5)
DC_STATUS, DC_PMIN, DC_PMAX, QMINF, QMAXF, QMINT, QMAXT, LOSS0, LOSS1 = 2, *range(9, 17)
# Values of BUS_TYPE and of MODEL.
PQ = 1
PV = 2
REF = 3
NONE = 4
PW_LINEAR = 1
POLYNOMIAL = 2


def _numbered(names: str, first: int = 1) -> dict[str, int]:
    return {name: number for number, name in enumerate(names.split(), first)}


# What MATPOWER's index functions return, in their order, which is not always that of the columns.
_INDEX_FUNCTIONS = {
    "idx_bus": _numbered("PQ PV REF NONE")
    | _numbered("BUS_I BUS_TYPE PD QD GS BS BUS_AREA VM VA BASE_KV ZONE VMAX VMIN")
    | _numbered("LAM_P LAM_Q MU_VMAX MU_VMIN", 14),
    "idx_gen": _numbered("GEN_BUS PG QG QMAX QMIN VG MBASE GEN_STATUS PMAX PMIN")
    | _numbered("MU_PMAX MU_PMIN MU_QMAX MU_QMIN", 22)
    | _numbered("PC1 PC2 QC1MIN QC1MAX QC2MIN QC2MAX RAMP_AGC RAMP_10 RAMP_30 RAMP_Q APF", 11),
    "idx_brch": _numbered("F_BUS T_BUS BR_R BR_X BR_B RATE_A RATE_B RATE_C TAP SHIFT BR_STATUS")
    | _numbered("PF QF PT QT MU_SF MU_ST", 14)
    | _numbered("ANGMIN ANGMAX", 12)
    | _numbered("MU_ANGMIN MU_ANGMAX", 20),
    "idx_cost": _numbered("PW_LINEAR POLYNOMIAL") | _numbered("MODEL STARTUP SHUTDOWN NCOST COST"),
}
_EXTENSIONS = {
    "A": "extra linear constraints",
    "N": "extra costs",
    "if": "interface flow limits",
    "reserves": "reserve requirements",
    "softlims": "soft limits",
    "user_constraints": "extra nonlinear constraints",
    "storage": "storage units",
    "switch": "switches",
    "branchdc": "a DC grid",
    "dcbranch": "a DC grid",
    "branch_dc": "a DC grid",
}
_THREE_PHASE = re.compile(r"\w+3p|buslink")
_READ = {"version", "baseMVA", "bus", "gen", "branch", "gencost", "dcline", "dclinecost"}
_WITHOUT_EFFECT = {"areas", "order", "raw", "mu", "var", "lin", "nle", "nli", "qdc", "x"}  # mostly results
_GEN_COLUMNS_2 = 21  # of `gen` in version 2


@dataclass(frozen=True)
class Case:
    """MATPOWER's own matrices, with everything that is out of service still in them.

    `gencost` and `qcost`, its part for reactive power, have one row per unit, and `dclinecost` one per DC
    line; or none, if the case has no such costs.
    `unsupported` names what the file holds beyond these matrices and would change the optimum.
    """

    base_mva: float
    bus: Array
    gen: Array
    branch: Array
    gencost: Array
    path: Path = Path()
    unsupported: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    qcost: Array = field(default_factory=lambda: np.zeros((0, COST)))
    dcline: Array = field(default_factory=lambda: np.zeros((0, LOSS1 + 1)))
    dclinecost: Array = field(default_factory=lambda: np.zeros((0, COST)))


@dataclass
class _Fields:
    """A case's variables, with the lines of their rows for messages."""

    path: Path
    values: dict[str, Any]
    lines: dict[str, list[int]]

    def matrix(self, name: str, columns: int) -> Array:
        if name not in self.values:
            raise refusal(self.path, f"this is not a MATPOWER case: it defines no `{name}`")
        try:
            matrix = np.array(self.values[name], dtype=float, ndmin=2)
        except (TypeError, ValueError):
            raise refusal(self.path, f"`{name}` is not a matrix of numbers") from None
        if not matrix.size:
            return np.zeros((0, columns))
        is_wide = np.full(len(matrix), matrix.ndim == 2 and matrix.shape[1] >= columns)
        self.require(name, is_wide, f"has {matrix.shape[1]} columns, but needs {columns}")
        self.require(name, ~np.isnan(matrix[:, :columns]).any(axis=1), "holds NaN")
        return matrix

    def require(self, name: str, is_valid: ArrayLike, cause: str) -> None:
        """Refuse the first row of a matrix that is not valid."""
        if not np.all(is_valid):
            row = int(np.argmin(is_valid))
            lines = self.lines.get(name, [])
            line = lines[row] if len(lines) == np.size(is_valid) else None
            raise refusal(self.path, f"row {row + 1} of `{name}` {cause}", line)


def read_case(path: Path) -> Case:
    """Read a case and check that its matrices fit each other."""
    with naming_other_formats(path, expects_grid=True):
        fields = _read_fields(Path(path))
    if three_phase := [f"`{name}`" for name in _filled(fields) if _THREE_PHASE.fullmatch(name)]:
        cause = f"the three-phase tables of MATPOWER 8 are not modelled ({', '.join(three_phase)})"
        raise refusal(path, f"{cause}; move their loads and units into `bus` and `gen`, and remove them")
    bus = fields.matrix("bus", VMIN + 1)
    gen = fields.matrix("gen", PMIN + 1)
    branch = fields.matrix("branch", BR_STATUS + 1)
    base = fields.matrix("baseMVA", 1)
    if base.size != 1 or not 0 < base.item() < np.inf:
        raise refusal(path, "`baseMVA` must be one positive number")
    if not len(bus):
        raise refusal(path, "the case has no buses")
    dcline = _dc_lines(fields)
    _check_buses(fields, bus, gen, branch, dcline)
    notes = [f"{Path(path).name}: {note}" for note in _notes(fields, bus, branch)]
    # In version 1, the columns after the status hold solved flows.
    if branch.shape[1] <= ANGMAX or _version(fields) == "1":
        branch = np.hstack([branch[:, :ANGMIN], np.tile([-360.0, 360.0], (len(branch), 1))])
    fields.require("branch", ~np.isnan(branch[:, ANGMIN : ANGMAX + 1]).any(axis=1), "holds NaN")
    costs, qcost = np.split(_costs(fields, "gencost", "unit", len(gen), 2 * len(gen)), [len(gen)])
    dc_costs = _costs(fields, "dclinecost", "DC line", len(dcline)) if len(dcline) else np.zeros((0, COST))
    return Case(
        base.item(),
        bus,
        gen,
        branch,
        costs,
        Path(path),
        unsupported=_unsupported(fields),
        notes=notes,
        qcost=qcost,
        dcline=dcline,
        dclinecost=dc_costs,
    )


def _dc_lines(fields: _Fields) -> Array:
    """The matrix `dcline`; empty unless a DC line is in service."""
    if "dcline" in fields.values and (fields.matrix("dcline", DC_STATUS + 1)[:, DC_STATUS] > 0).any():
        lines = fields.matrix("dcline", LOSS1 + 1)
        is_sane = (np.isfinite(lines[:, LOSS0]) & (np.abs(lines[:, LOSS1]) < 1)) | (lines[:, DC_STATUS] <= 0)
        fields.require("dcline", is_sane, "loses all of its flow; `loss1` is a share, such as 0.01")
        return lines
    return np.zeros((0, LOSS1 + 1))


def _notes(fields: _Fields, bus: Array, branch: Array) -> list[str]:
    notes = []
    untyped = bus[bus[:, BUS_TYPE] == 0, BUS_I]
    if untyped.size:
        notes.append(f"buses of type 0 are taken as load buses: {untyped.size}, from bus {untyped[0]:.12g}")
    if _version(fields) == "1" and branch.shape[1] == ANGMAX + 1 and (abs(branch[:, ANGMIN:]) % 360).any():
        notes.append(
            "as in MATPOWER, this is a version 1 case with no angle limits; `version = '2'` keeps them"
        )
    tables = [name for name, value in fields.values.items() if math.prod(getattr(value, "shape", ())) > 1]
    unknown = {name.partition(".")[0] for name in tables} - _READ - _WITHOUT_EFFECT - _EXTENSIONS.keys()
    if unknown:
        notes.append(f"these tables are not used: {', '.join(f'`{name}`' for name in sorted(unknown))}")
    return notes


def _version(fields: _Fields) -> str:
    """The format's version, as MATPOWER decides it: as stated, else by the number of columns of `gen`."""
    stated = np.ravel(fields.values.get("version", []))
    if stated.size:
        return str(stated[0])[:1]
    return "2" if np.shape(fields.values["gen"])[-1] >= _GEN_COLUMNS_2 else "1"


def _read_fields(path: Path) -> _Fields:
    if suffix_of(path) == ".mat":
        values = _flattened(read_mat(path))
        lines = {}
        outputs = []
    else:
        # Only comments and names go beyond ASCII, so any code page will do.
        text = decode(read_bytes(path), path, fallback="cp1252")
        if "baseMVA" not in text and "bus3p" not in text:
            raise refusal(path, "this is not a MATPOWER case: it defines no `baseMVA`")
        script = Script(text, path, _INDEX_FUNCTIONS)
        values = script.values
        lines = script.lines
        outputs = script.outputs
    prefixes = [name.removesuffix("bus") for name in values if f".{name}".endswith(".bus")]
    prefixes = [p for p in prefixes if p + "baseMVA" in values] or prefixes
    prefixes = [p for p in prefixes if p[:-1] in outputs] or [p for p in prefixes if p.count(".") < 2]
    if len(prefixes) > 1:
        raise refusal(path, f"the file holds several cases ({', '.join(p + 'bus' for p in prefixes)})")
    prefix = prefixes[0] if prefixes else ""

    def of_case(named: dict[str, Any]) -> dict[str, Any]:
        return {name.removeprefix(prefix): value for name, value in named.items() if name.startswith(prefix)}

    return _Fields(path, of_case(values), of_case(lines))


def _flattened(record: dict[str, object], prefix: str = "") -> dict[str, object]:
    flat: dict[str, object] = {}
    for name, value in record.items():
        flat |= _flattened(value, f"{prefix}{name}.") if isinstance(value, dict) else {prefix + name: value}
    return flat


def _check_buses(fields: _Fields, bus: Array, gen: Array, branch: Array, dcline: Array) -> None:
    numbers = bus[:, BUS_I]
    firsts = np.unique(numbers, return_index=True)[1]
    fields.require("bus", np.isfinite(bus[:, :BS]).all(axis=1), "holds Inf")
    fields.require("bus", numbers % 1 == 0, "has a bus number that is not whole")
    fields.require("bus", np.isin(np.arange(len(bus)), firsts), "repeats an earlier bus number")
    fields.require("bus", np.isin(bus[:, BUS_TYPE], (0, PQ, PV, REF, NONE)), "has a type other than 1 to 4")
    lines = {"branch": branch, "dcline": dcline}
    line_ends = [(name, matrix[:, end]) for name, matrix in lines.items() for end in (F_BUS, T_BUS)]
    for name, ends in (("gen", gen[:, GEN_BUS]), *line_ends):
        known = np.isin(ends, numbers)
        if not known.all():
            fields.require(name, known, f"names bus {ends[known.argmin()]:.12g}, which is not in `bus`")


def _costs(fields: _Fields, name: str, owner: str, *rows: int) -> Array:
    """A matrix of costs, which may have any of these numbers of `rows`, or none."""
    costs = fields.matrix(name, COST) if name in fields.values else np.zeros((0, COST))
    if len(costs) not in (0, *rows):
        line = next(iter(fields.lines.get(name, [])), None)
        cause = f"`{name}` has {len(costs)} rows for {rows[0]} {owner}s; give one per {owner}"
        raise refusal(fields.path, cause, line)
    is_known = np.isin(costs[:, MODEL], (PW_LINEAR, POLYNOMIAL))
    fields.require(name, is_known, "has a model other than 1 or 2")
    counts = costs[:, NCOST]
    ends = COST + counts * np.where(costs[:, MODEL] == PW_LINEAR, 2, 1)
    fits = (counts >= 0) & (counts == np.round(counts)) & (ends <= costs.shape[1])
    fields.require(name, fits, "has fewer cost parameters than its fourth column states")
    unused = np.arange(costs.shape[1]) >= ends[:, None]
    fields.require(name, (np.isfinite(costs) | unused).all(axis=1), "holds NaN or Inf")
    return costs


def _filled(fields: _Fields) -> list[str]:
    return [name for name, value in fields.values.items() if 0 not in getattr(value, "shape", ())]


def _unsupported(fields: _Fields) -> list[str]:
    present = {name.partition(".")[0] for name in _filled(fields)}
    return [f"{meaning} (`{name}`)" for name, meaning in _EXTENSIONS.items() if name in present]

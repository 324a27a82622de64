"""Formats of grids and models that are not read: how each is known, and how to convert it."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

from dadmm_mpi.errors import InputError
from dadmm_mpi.readers.text import read_bytes, refusal, suffix_of

_HEAD = 200_000  # bytes, within which a format shows itself
_AS_CASE = "save its baseMVA, bus, gen, branch and gencost as a MATPOWER case with scipy.io.savemat"
_BY_PSSE2MPC = "convert it with MATPOWER's `psse2mpc('grid.raw', 'case.m')`, and add a `gencost`"
_BY_TO_MPC = "load it in pandapower, and convert it with `to_mpc(net, 'case.mat')`"
_BY_HIGHS = (
    "load it with highspy's `Highs.readModel`; then save its matrices in .npz files for the kind `qp`, "
    "or write it in CVXPY for `dadmm_mpi.split`"
)
_FROM_PYPSA = (
    f"for a power flow, {_AS_CASE}. Of PyPSA's CSV files, lines.csv is read as a graph, and generators.csv "
    "by `dispatch` with `columns: {pmax: p_nom, c1: marginal_cost}`"
)


class _Format(NamedTuple):
    """A format, known by a pattern in its content, and the way from it to one that is read."""

    name: str
    signature: bytes
    advice: str
    suffixes: tuple[str, ...] = ()  # which tell it only where a grid is expected


_FORMATS = (
    _Format(
        "a PSS/E RAW file",
        rb"(?im)^ *0 */ *end of (bus|system-wide) data"
        rb"|\A@!IC,|\A *[01] *, *\d+\.\d+[ ,][ ,.\d]* /|\"caseid\"",
        _BY_PSSE2MPC,
        (".raw", ".rawx"),
    ),
    _Format("a pandapower network", rb"pandapowerNet|res_ext_grid", _BY_TO_MPC),
    _Format("a PyPSA network", rb"(?s)\A(\x89HDF|CDF).*(pypsa_version|buses_i)", _FROM_PYPSA),
    _Format("a netCDF or HDF5 file, as PyPSA writes them", rb"\ACDF[\x01\x02]", _FROM_PYPSA, (".nc", ".h5")),
    _Format(
        "a PowerModels network",
        rb'(?s)\A\s*\{.*"(per_unit|br_status|gen_status)"\s*:',
        "convert it with PowerModels' `export_matpower`",
    ),
    _Format("a PYPOWER case", rb"ppc\[.baseMVA.\] *=", _AS_CASE),
    _Format(
        "a grid in the IEEE Common Data Format",
        rb"(?m)^BUS DATA FOLLOWS",
        "convert it with MATPOWER's `cdf2mpc`, and add a `gencost`",
    ),
    _Format("a CIM or CGMES model", rb"xmlns:cim=", _BY_TO_MPC),
    _Format(
        "a PowerWorld or PSLF case",
        rb"(?m)^bus data +\[",
        f"save it as PSS/E RAW, {_BY_PSSE2MPC}",
        (".pwb", ".aux", ".epc"),
    ),
    _Format("an MPS file", rb"(?m)^ROWS\s*\n(\*.*\n)*\s+[NELG]\s", _BY_HIGHS, (".mps", ".qps")),
    _Format("an LP file", rb"(?im)^subject to\s*$", _BY_HIGHS, (".lp",)),
)


@contextmanager
def naming_other_formats(path: Path, expects_grid: bool = False) -> Iterator[None]:
    """Where a reader refuses a file that is in one of these formats, say so in place of its own cause."""
    try:
        yield
    except InputError:
        if cause := _other_format(Path(path), expects_grid):
            raise refusal(path, cause) from None
        raise


def _other_format(path: Path, expects_grid: bool) -> str | None:
    if path.is_dir() and (path / "buses.csv").exists():
        return f"this is a PyPSA folder, which is not read as a whole; {_FROM_PYPSA}"
    head = read_bytes(path)[:_HEAD].replace(b"\0", b"")  # so that UTF-16 reads as ASCII
    matches = [known for known in _FORMATS if re.search(known.signature, head)]
    matches += [known for known in _FORMATS if expects_grid and suffix_of(path) in known.suffixes]
    return f"this is {matches[0].name}, which is not read; {matches[0].advice}" if matches else None

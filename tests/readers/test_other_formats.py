"""Formats that are not read are refused by name, with a way to convert them."""

import gzip

import pytest

from dadmm_mpi.errors import InputError
from dadmm_mpi.readers.documents.named_arrays import read_named_arrays
from dadmm_mpi.readers.graphs.read import read_graph
from dadmm_mpi.readers.matpower.case import read_case
from dadmm_mpi.readers.tables.read import read_table

RAW = "0, 100.00, 33, 0, 0, 50.00 / two buses\none\ntwo\n1,'A',110.0,3\n0 / END OF BUS DATA\nQ\n"
MPS = "NAME  SMALL\nROWS\n N  COST\n L  CAP\nCOLUMNS\n X  COST  1  CAP  1\nRHS\n B  CAP  4\nENDATA\n"
PANDAPOWER = '{"_module": "pandapower.auxiliary", "_class": "pandapowerNet", "_object": {"bus": {"a": "b"}}}'


@pytest.mark.parametrize("read", [read_case, read_graph, read_table, read_named_arrays])
@pytest.mark.parametrize(
    ("content", "message"),
    [
        (RAW, "PSS/E RAW.*psse2mpc"),
        (MPS.replace("\n", "\r\n"), "MPS.*readModel"),
        (gzip.compress(MPS.encode()), "MPS.*readModel"),
        (PANDAPOWER, "pandapower.*to_mpc"),
    ],
    ids=["raw", "mps", "packed mps", "pandapower"],
)
def test_formats_are_known_by_their_content(saved, read, content, message):
    with pytest.raises(InputError, match=message):
        read(saved(content))


@pytest.mark.parametrize("read", [read_case, read_graph, read_table])
def test_a_pypsa_folder(saved, read):
    with pytest.raises(InputError, match="PyPSA folder.*savemat.*lines.csv"):
        read(saved("name\nB1\n", "buses.csv").parent)


def test_an_extension_tells_only_where_a_grid_is_expected(saved):
    path = saved("a,b\n1,2\n3,4\n5\n", "data.raw")
    with pytest.raises(InputError, match="PSS/E RAW"):
        read_case(path)
    with pytest.raises(InputError, match="line 4"):
        read_table(path)

import bz2
import gzip
import lzma
import random
import subprocess
import sys

import pytest

from dadmm_mpi.errors import InputError
from dadmm_mpi.readers.documents.named_arrays import read_named_arrays
from dadmm_mpi.readers.documents.read import read_document
from dadmm_mpi.readers.graphs.read import read_graph, read_positions
from dadmm_mpi.readers.images import read_image
from dadmm_mpi.readers.matpower.case import read_case
from dadmm_mpi.readers.prices.read import Prices, Selection
from dadmm_mpi.readers.tables.options import DETECTED
from dadmm_mpi.readers.tables.read import read_matrix, read_table
from dadmm_mpi.readers.text import decode, read_bytes

TEXT = "name;größe\nÎle;5 €\n"


def read_text(path, encoding=None):
    return decode(read_bytes(path), path, encoding)


def read_two_prices(path):
    return Prices(path, 60, Selection(), DETECTED).per_slot(2)


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "utf-32-be", "cp1252"]
)
def test_encodings_and_line_ends(saved, encoding, newline):
    assert read_text(saved(TEXT.replace("\n", newline).encode(encoding))) == TEXT


@pytest.mark.parametrize("module", [gzip, bz2, lzma])
def test_compressed(saved, module):
    assert read_text(saved(module.compress(TEXT.encode()))) == TEXT


def test_the_size_limit_holds_after_unpacking(saved):
    with pytest.raises(InputError, match="limit of 1 MB"):
        read_bytes(saved(gzip.compress(b"0" * 2**21)), limit=2**20)


def test_a_stray_byte_does_not_spoil_utf8(saved):
    assert read_text(saved(TEXT.encode() + b"caf\xe9")) == TEXT + "café"


def test_an_unknown_code_page_needs_its_name(saved):
    path = saved("a\nМосква\n".encode("cp1251"))
    with pytest.raises(InputError, match="line 2.*code page"):
        read_text(path)
    assert read_text(path, "cp1251") == "a\nМосква\n"


@pytest.mark.parametrize(
    "read",
    [
        read_document,
        read_graph,
        read_positions,
        read_image,
        read_case,
        read_two_prices,
        read_named_arrays,
        read_matrix,
    ],
)
def test_files_that_are_not_data(read, saved, tmp_path):
    causes = {
        tmp_path / "absent": "no such file",
        tmp_path: "folder",
        saved("", "empty"): "empty",
        saved(random.Random(0).randbytes(999), "noise"): "binary|not an image|expected a .npz",
    }
    for path, cause in causes.items():
        with pytest.raises(InputError, match=f"{path.name}.*({cause})"):
            read(path)


@pytest.mark.parametrize(
    ("read", "name", "text"),
    [
        (read_matrix, "a.csv", 'Title\n\nx;"y z"\n1,5;2\n3;4\n'),
        (read_table, "a.txt", "+1 1:0.5 3:2\n-1 2:1\n"),
        (read_graph, "a.csv", ",a,b,c\na,0,1,1\nb,1,0,0\nc,1,0,0\n"),
        (read_graph, "a.txt", "from to weight\n1 2 0.5\n2 3 1\n"),
        (read_graph, "a.gml", "graph [ node [ id 1 ] node [ id 2 ] edge [ source 1 target 2 ] ]"),
        (read_document, "a.yaml", "a: &x [1, {b: 'c'}]\nd:\n  <<: {e: *x}\n  f: |\n    g\n"),
        (read_two_prices, "a.csv", "date,hour,price\n27.03.2022,1,5\n27.03.2022,2,6\n27.03.2022,3,7\n"),
        (read_two_prices, "a.csv", "time,price\n2022-03-27T01:00+01:00,5\n2022-03-27T03:00+02:00,6\n"),
        (
            read_case,
            "a.m",
            "baseMVA = 1; bus = [1 2/3; 4 -5]';\nif 1, bus(:, end) = sqrt(1:2); end\nx = {'a'};",
        ),
    ],
)
def test_damage_gives_a_result_or_an_input_error(saved, read, name, text):
    rng = random.Random(0)
    for _ in range(100):
        letters = list(text)
        for _ in range(rng.randint(1, 3)):
            at = rng.randrange(len(letters) + 1)
            letters[at : at + rng.choice([0, 1, 1, 9])] = rng.choice(["", *"\n\t ,;:.-#%'\"[](){}09ae"])
        try:
            read(saved("".join(letters), name))
        except InputError as error:
            assert name in str(error)


def test_importing_the_readers_loads_no_heavy_library():
    modules = "documents.read documents.named_arrays graphs.read images matpower.case prices.read tables.read"
    imports = "; ".join(f"import dadmm_mpi.readers.{name}" for name in modules.split())
    check = "import sys; assert not {'scipy', 'openpyxl', 'PIL', 'networkx', 'ruamel'} & set(sys.modules)"
    subprocess.run([sys.executable, "-c", f"{imports}; {check}"], check=True, timeout=60)

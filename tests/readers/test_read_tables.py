import itertools

import numpy as np
import openpyxl
import pytest
import scipy.io
import scipy.sparse
from sklearn.datasets import dump_svmlight_file, load_wine

from dadmm_mpi.errors import InputError
from dadmm_mpi.readers.tables.options import TableOptions
from dadmm_mpi.readers.tables.read import read_matrix, read_table


@pytest.mark.parametrize(
    "text",
    [
        "name,p max\na,1.5\nb,-1200\n",
        "Name;P_MAX [MW]\na;1,5\nb;-1.200\n",
        'sep=|\n"name"|"pmax"\na|1.5\nb|−1 200\n',
        "name\tpmax\t\na\t1,5\t\n\t\t\nb\t-1'200\t\n",
        "name   pmax\n  a    1.5\n  b  -1.2D+03\n",
        "name\t\tpmax\na\t1.5\nb\t\t\t-1200\n",
        'name, pmax\na, "1.5"\nb, "-1,200"\n',
        'name,pmax\na,"1,5"\nb,-1200\n',
        "Our units\nExported 2024\n\nname,pmax\na,1.5\n# b is new\nb,-1200\n\nSource: the operator\n",
        "Units;\nYear;2024\n\nname;pmax\na;1,5\nb;-1200\n",
        "name,pmax\n,MW\na,1.5\nname,pmax\nb,-1200\n",
        "name,pmax （MW）\n,MW\na,1.5\nb,-1200\n",
        "# name,pmax\na,1.5\nb,-1200\n",
        ",name,pmax\n0,a,1.5\n1,b,-1200\n",
        '"name" "pmax"\n"1" "a" 1.5\n"2" "b" -1200\n',
        "name,pmax\na,$1.50\nb,-$1200\n",
    ],
)
def test_spellings_of_one_table(saved, text):
    table = read_table(saved(text))
    assert (len(table), len(table.names), table.has_header, table.default_target) == (2, 2, True, 1)
    assert table.texts("name") == ["a", "b"]
    assert table.numbers("pmax").tolist() == [1.5, -1200]


@pytest.mark.parametrize("rows", [7, 900])
def test_random_tables_in_every_dialect(saved, rows):
    rng = np.random.default_rng(rows)
    for separator, decimal, header, width in itertools.product(",;\t| ", ".,", [True, False], [2, 5]):
        if separator != decimal:
            values = (rng.standard_normal((rows, width)) * 10.0 ** rng.integers(4, size=width)).round(4)
            lines = [list("abcde"[:width])] * header + values.tolist()
            text = "\n".join(separator.join(map(str, line)) for line in lines).replace(".", decimal)
            assert read_matrix(saved(text)).tolist() == values.tolist()


def test_a_long_table_keeps_its_lines_and_texts(saved):
    text = "x,y\n\n" + "1,2.50\n" * 1000
    table = read_table(saved(text + "3,nan\n"))
    assert (table.lines[-1], table.texts("y")[-2:]) == (1003, ["2.50", None])
    with pytest.raises(InputError, match="line 1003: 'nan'"):
        table.numbers("y")
    with pytest.raises(InputError, match="line 1003: 'oops'"):
        read_table(saved(text + "3,oops\n")).numbers("y")


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("price\n1,5\n2,25\n", [[1.5], [2.25]]),
        ("1,5\n2\n", [[1.5], [2]]),
        ("1,5\n2,25\n", [[1, 5], [2, 25]]),
        ("unit price\n1.5\n2\n", [[1.5], [2]]),
        ("1.234;0,5\n1.234.567;1\n", [[1234, 0.5], [1234567, 1]]),
        ("1.234,2\n5.678,3\n", [[1.234, 2], [5.678, 3]]),
        (",0,1\n0,5,6\n1,7,8\n", [[5, 6], [7, 8]]),
        (",a,b\na,5,6\nb,7,8\n", [[5, 6], [7, 8]]),
        ("0,1\n" + "0.5,1.5\n" * 5, [[0.5, 1.5]] * 5),
        ("x,y\n5%,(2)\n", [[0.05, -2]]),
    ],
)
def test_matrices(saved, text, values):
    assert read_matrix(saved(text)).tolist() == values


def test_bare_commas_are_not_guessed(saved):
    path = saved("# measured\n1,5\n-2,25\n")
    with pytest.raises(InputError, match="'1,5' may hold one number or two; set `decimal`"):
        read_table(path)
    assert read_table(path, TableOptions(decimal=",")).numbers(0).tolist() == [1.5, -2.25]
    assert read_table(path, TableOptions(decimal=".")).numbers(1).tolist() == [5, 25]
    assert read_table(saved("1,5\n2,05\n")).numbers(0).tolist() == [1.5, 2.05]


def test_an_empty_column_inside_the_table_is_noted(saved):
    assert "positions count without them" in read_table(saved("1,,2,\n3,,4,\n")).notes[0]
    assert read_table(saved("1,2,\n3,4,\n")).notes == []


def test_no_header(saved):
    table = read_table(saved("8,M,1.5\n9,B,2.5\n"))
    assert (table.names, table.has_header, table.lines) == (["0", "1", "2"], False, [1, 2])
    assert [table.is_numeric(j) for j in range(3)] == [True, False, True]


def test_missing_cells(saved):
    table = read_table(saved("x,kind\n#N/A,?\nNA,None\n-,\n4,b\n"))
    np.testing.assert_array_equal(table.numbers("x", missing_ok=True), [np.nan] * 3 + [4])
    assert table.texts("kind") == [None, "None", None, "b"]


def test_finding_columns(saved):
    table = read_table(saved("Body Mass (g),x,X,y,y\n1,2,3,4,5\n"))
    assert [table.find(column) for column in ("body_mass", "X", 1, -1)] == [0, 2, 1, 4]
    assert not table.has("z") and not table.has(5)
    for column, message in {"Bdy Mass": "did you mean 'Body Mass", "y": "several", 5: "from 0 to 4"}.items():
        with pytest.raises(InputError, match=message):
            table.find(column)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("x,y\n1,2\n3,4o\n5,6\n", "line 3: '4o' in column 'y' is not a number"),
        ("x,y\n1,2\n3,\n", "line 3.*missing"),
        ("x,y\n1,2\n3,1_0\n", "line 3.*not a number"),
        ("x,y\n1,2\n3,inf\n", "line 3.*finite"),
        ("x;y\n1;1.234\n2;5\n", "line 2.*set `decimal`"),
        ('x,y\n1,"1,234"\n2,5\n', "line 2.*set `decimal`"),
        ("x,y\n1,2\n3,4,5\n6,7\n", "line 3.*3 cells"),
        ("x,y,z\n1,2,3\n4,5,6\n7,8", "line 4.*2 cells"),
        ("x,y\n1,5,2,5\n3,5,4,5\n", "line 1.*2 names"),
        ('x,y\n1,"a\n2,b\n3,c\n', "line 2.*quote"),
        ("x,y\na,1\nb,2\nTotal,3\n", "line 4.*totals"),
        ("x,y\n", "no rows"),
        ("<!DOCTYPE html>\n<p>", "web page"),
        ("% iris\n@RELATION a\n@DATA\n1,2\n", "ARFF"),
        ("1 1:2 1:3\n", "line 1.*twice"),
        ("1 1:2\n1 99999999999:1\n", "limit"),
    ],
)
def test_refusals(saved, text, message):
    with pytest.raises(InputError, match=message):
        read_matrix(saved(text))


def test_options_settle_what_is_ambiguous(saved):
    path = saved("1;1.234\n2;5\n")
    assert read_table(path, TableOptions(decimal=",")).numbers(1).tolist() == [1234, 5]
    assert read_table(path, TableOptions(decimal=".")).numbers(1).tolist() == [1.234, 5]
    assert read_table(path, TableOptions(header=True)).names == ["1", "1.234"]
    assert read_table(saved("1~2\n"), TableOptions(separator="~")).numbers(1).tolist() == [2]


def test_libsvm(tmp_path):
    features, labels = load_wine(return_X_y=True)
    features[::2, 3] = 0
    dump_svmlight_file(features, labels, str(tmp_path / "wine"), zero_based=False, comment="wine")
    table = read_table(tmp_path / "wine")
    assert (table.names[:3], table.default_target) == (["label", "1", "2"], 0)
    np.testing.assert_allclose(read_matrix(tmp_path / "wine"), np.column_stack([labels, features]))


def test_workbooks(tmp_path):
    book, path = openpyxl.Workbook(), tmp_path / "a.xlsx"
    book.active.append(["Notes"])
    sheet = book.create_sheet("Units")
    for row in (["Plant"], [], [None, "x", "y"], [None, 1.234, "2,5"], [None, 3, 4]):
        sheet.append(row)
    book.save(path)
    assert (read_matrix(path).tolist(), read_table(path).lines) == ([[1.234, 2.5], [3, 4]], [4, 5])
    book.copy_worksheet(sheet)
    book.save(path)
    with pytest.raises(InputError, match="set `sheet`"):
        read_table(path)
    assert read_table(path, TableOptions(sheet="units")).names == ["x", "y"]


def test_named_arrays_stand_side_by_side(tmp_path):
    X, y = np.arange(6).reshape(3, 2), np.array([True, False, True])
    np.savez(tmp_path / "a.npz", y=y, X=X)
    scipy.io.savemat(tmp_path / "a.mat", {"data": {"X": scipy.sparse.csc_array(X), "y": y}})
    for name in ("a.npz", "a.mat"):
        assert read_table(tmp_path / name).names == ["X0", "X1", "y"]
        assert read_matrix(tmp_path / name).tolist() == np.column_stack([X, y]).tolist()
    np.savez(tmp_path / "a.npz", X=X, y=y[:2])
    with pytest.raises(InputError, match="'X' has 3, 'y' has 2"):
        read_table(tmp_path / "a.npz")


def test_npy(tmp_path):
    np.save(tmp_path / "a.npy", np.eye(2, dtype=int))
    assert read_matrix(tmp_path / "a.npy").tolist() == [[1, 0], [0, 1]]
    np.save(tmp_path / "a.npy", np.array([{}]))
    with pytest.raises(InputError, match="not a readable array"):
        read_matrix(tmp_path / "a.npy")

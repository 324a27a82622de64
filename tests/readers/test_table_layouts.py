"""Tables as exports lay them out: in JSON, under several rows of names, or with hours across the columns."""

import json

import pytest

from dadmm_mpi.errors import InputError
from dadmm_mpi.readers.graphs.end_columns import EdgeColumns
from dadmm_mpi.readers.graphs.read import read_graph, read_positions
from dadmm_mpi.readers.prices.read import Prices, Selection
from dadmm_mpi.readers.row_filter import RowFilter
from dadmm_mpi.readers.tables.options import DETECTED
from dadmm_mpi.readers.tables.read import read_table

RECORDS = [{"a": 1.234, "b": "x"}, {"a": 2, "b": None}]
UNIX_HOURS = [1710374400, 1710378000]


@pytest.fixture
def prices(saved):
    def read(text, slots=2, where=None, **selection):
        selection = Selection(**selection, where=RowFilter(where or {}))
        return Prices(saved(text), 60, selection, DETECTED).per_slot(slots).round(9).tolist()

    return read


def line(*cells):
    return ";".join(map(str, cells)) + "\n"


@pytest.mark.parametrize(
    "text",
    [
        json.dumps(RECORDS),
        "\n".join(map(json.dumps, RECORDS)),
        json.dumps(
            {"_meta": {"site": "a {b}", "tags": ["c"]}, "_items": [r | {"inputs": [{}]} for r in RECORDS]}
        ),
        json.dumps({"a": [1.234, 2], "b": ["x", None]}),
        json.dumps({"a": {"0": 1.234, "1": 2}, "b": {"0": "x", "1": None}}),
        json.dumps(dict(enumerate(RECORDS))),
        json.dumps({"columns": ["a", "b"], "index": [0, 1], "data": [[1.234, "x"], [2, None]]}),
        json.dumps({"schema": {"fields": [{"name": "a"}, {"name": "b"}]}, "data": RECORDS}),
    ],
)
def test_tables_in_json(saved, text):
    table = read_table(saved(text))
    assert (table.names, table.numbers("a").tolist(), table.texts("b")) == (
        ["a", "b"],
        [1.234, 2],
        ["x", None],
    )


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('[\n{"a": 1, "b": {"c": "}"}},\n{\n"a": "x"},\n{"a": 3}]', "line 3: 'x' in column 'a'"),
        ('[{"a": 1},\n{"a": 2},]', "line 2: not valid JSON"),
        ('[{"a": 1}, {"a": null}]', "line 1: in record 2, '' in column 'a' is a missing value"),
        ('{"today": [{"a": 1}], "tomorrow": [{"a": 2}]}', r"several tables \(today, tomorrow\)"),
        ('{"error": "no data", "rows": []}', "no table"),
    ],
)
def test_faults_in_json(saved, text, message):
    with pytest.raises(InputError, match=message):
        read_table(saved(text)).numbers("a")


@pytest.mark.parametrize(
    ("text", "column"),
    [
        ("[10.0, 20.0]", None),
        (json.dumps({"unix_seconds": UNIX_HOURS, "price": [1, 2], "unit": "ct/kWh"}), None),
        (json.dumps({"price": {f"{t}000": 10 * k for k, t in enumerate(UNIX_HOURS, 1)}}), None),
        ('{"2024-03-14T00:00": 10, "2024-03-14T01:00": 20}', None),
        (
            'Date (GMT+1),Auction\n,"Price (EUR/MWh, EUR/tCO2)"\n2024-03-14T00:00,10\n2024-03-14T01:00,20\n',
            None,
        ),
        ("zone,DE,DE,FR\nkind,price,volume,price\ntime,,,\n00:00,10,5,7\n01:00,20,5,7\n", "DE"),
        ("Report\n\n,FR,,DE,\ntime,price,volume,price,volume\n00:00,7,5,10,5\n01:00,7,5,20,5\n", "DE price"),
        (",DE,FR\ntime,ct/kWh,EUR/MWh\n00:00,1,7\n01:00,2,7\n", "DE"),
        ("Time;;Day-ahead\nDate;Hour;Price\n;;ct/kWh\n14.03.2024;1;1,0\n14.03.2024;2;2,0\n", None),
        ("Date,Hour,Load,Spot\n,,forecast,price\n2024-03-14,1,5,10\n2024-03-14,2,5,20\n", None),
        (",ct/kWh,EUR/MWh\ntime,DE,FR\n00:00,1,7\n01:00,2,7\n", "DE"),
        ("zone,00:00,01:00,02:00\nDE,10,20,30\nFR,7,7,7\n", "DE"),
        ("ct/kWh,00-01,01-02,02-03\n2024-03-14,1,2,3\n", None),
        ("date,day,H1,H2,H3\n2024-03-14,Thu,10,20,30\n2024-03-15,Fri,7,7,7\n", None),
        (line(*range(1, 25)) + line(*range(10, 250, 10)), None),
        (
            line("Market", "Issued 13/03/2024 - 13:10", "", "14/03/2024")
            + line("", *(f"H{1 + k // 4}Q{1 + k % 4}" for k in range(96)))
            + line("Price (EUR/MWh)", *(10 * (1 + k // 4) for k in range(96)))
            + line("Power (MW)", *["1.234,5"] * 96),
            None,
        ),
    ],
)
def test_layouts_of_prices(prices, text, column):
    assert prices(text, column=column) == [10, 20]


def test_a_row_per_day_from_the_latest_and_through_a_clock_change(prices):
    hours = ["Hour 1", "Hour 2", "Hour 3A", "Hour 3B", *(f"Hour {h}" for h in range(4, 25))]
    text = line("Delivery day", *hours, "Baseload") + line("27.10.2024", *range(24, 49), 36)
    text += line("26.10.2024", 0, 1, 2, "", *range(3, 24), 12)
    assert prices(text, 49) == list(range(49))
    assert prices(text, start="2024-10-26 23:00") == [23, 24]


def test_hours_that_are_named_by_their_ends(prices):
    text = line("date", *(f"{h:02}:00" for h in range(1, 25))) + line("2024-03-14", *range(24))
    assert prices(text, start="2024-03-14 05:00") == [5, 6]


def test_where_chooses_a_row_of_hours(prices):
    text = "Node,Value,HE 1,HE 2,HE 3\nA,LMP,1,2,3\nB,LMP,10,20,30\nB,MCC,0,0,0\n"
    assert prices(text, where={"Node": ["B"], "Value": ["LMP"]}) == [10, 20]
    with pytest.raises(InputError, match="line 3.*nothing tells this row of hours from line 2"):
        prices("day,H1,H2,H3\n1,5,6,7\n2,5,6,7\n")


def test_zones_in_blocks_without_dates_are_noted(saved):
    text = "hour,zone,price\n" + "".join(f"{hour},{zone},5\n" for zone in "AB" for hour in range(24))
    assert "different 'zone'" in Prices(saved(text), 60, Selection(), DETECTED).notes(2)[-1]


@pytest.mark.parametrize(
    ("text", "columns", "note"),
    [
        ("name,bus0,bus1\nL1,a,b\nL2,b,c\n", None, "'bus0' and 'bus1'"),
        ("name,bus1,x,bus0\n1,1,0.1,2\n2,2,0.1,3\n", None, "'bus0' and 'bus1'"),
        ("name,bus0,bus1,bus2\nL1,a,b,x\nL2,b,c,y\n", None, "'bus0' and 'bus1'"),
        (
            "Line,Ends,,Rating\nname,bus0,bus1,s_nom\nL1,a,b,5\nL2,b,c,5\n",
            None,
            "line 1 was taken for a title",
        ),
        ("source,target\n[-],[-]\n1,2\n2,3\n", None, "line 2 was taken for the columns' units"),
        ("source,target,kind\n,,-\na,b,x\nb,c,y\n", None, "line 2 was taken for the columns' units"),
        ("name,bus0,bus1\nline0,bus0,bus1\nline1,bus1,bus2\n", None, "'bus0' and 'bus1'"),
        ("line,sender,receiver,km\nL1,a,b,1\nL2,b,c,2\n", None, "'sender' and 'receiver'"),
        ("name,boss,years\na,b,1\nb,c,2\n", None, "'name' and 'boss'"),
        ("L1,a,b,0.5\nL2,b,c,0.5\n", None, "columns 1 and 2"),
        ("from,to,length,r\n-,-,km,Ohm\n1,2,5,1\n2,3,5,1\n", None, "line 2 was taken for the columns' units"),
        (
            "Grid\nname;bus0;bus1;s_nom\n;;;[MVA]\nL1;a;b;5\nL2;b;c;5\n",
            None,
            "line 3 was taken for the columns'",
        ),
        (
            "left right delay\n-- -- ms\n1 2 5\n2 3 5\n2 1 5\n",
            None,
            "line 2 was taken for the columns' units",
        ),
        ("My grid\nkind,hv,lv\ncable,a,b\ncable,b,c\n", ("HV", "lv"), "'hv' and 'lv'"),
        ("7 1 2\n8 2 3\n", (1, 2), "columns 1 and 2"),
        ('{"lines": [{"id": 7, "p": 1, "q": 2}, {"id": 8, "p": 2, "q": 3}]}', ("p", "q"), "'p' and 'q'"),
    ],
)
def test_the_columns_of_a_line_of_three(saved, text, columns, note):
    graph = read_graph(saved(text), columns=columns and EdgeColumns(*columns))
    assert graph.edges == [(0, 1), (1, 2)] and len(graph.names) == 3
    assert note in "\n".join(graph.notes)


@pytest.mark.parametrize(
    ("text", "columns", "message"),
    [
        ("kind,hv,lv,km\ncable,a,b,1\ncable,b,c,2\n", None, "not clear which two columns.*`columns"),
        ("id,hv,lv\n1,1,2\n2,2,3\n", None, "`columns"),
        ("id,hv,lv\n1,1,2\n", ("hv", "lw"), "line 1: there is no column 'lw'"),
        ("id,hv,lv\n1,1,2\n", ("hv", 1), "'hv' cannot be both"),
    ],
)
def test_unclear_ends_of_edges(saved, text, columns, message):
    with pytest.raises(InputError, match=message):
        read_graph(saved(text), columns=columns and EdgeColumns(*columns))


def test_guessed_coordinates_are_noted(saved):
    notes = []
    read_positions(saved("id,east,north\n1,0.5,2\n2,1.5,2\n"), notes.append)
    assert "the coordinates are columns 'east', 'north'" in notes[0]

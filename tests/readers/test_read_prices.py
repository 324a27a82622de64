from datetime import datetime, timedelta
from itertools import pairwise
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from dadmm_mpi.errors import InputError
from dadmm_mpi.readers.prices.read import Prices, Selection
from dadmm_mpi.readers.tables.options import DETECTED
from dadmm_mpi.readers.times.zones import clocks_go_back, clocks_go_forward


@pytest.fixture
def prices(saved):
    def read(text, slots=3, slot_minutes=60, **options):
        file = Prices(saved(text), slot_minutes, Selection(**options), DETECTED)
        values, (clock, _) = file.per_slot(slots), file.clock(slots)
        return values.round(9).tolist(), None if clock is None else clock[0]

    return read


def series(spelling, values, header="time,price", first=datetime(2022, 3, 4), minutes=60):
    times = (first + timedelta(minutes=minutes * i) for i in range(len(values)))
    return (
        header
        + "\n"
        + "".join(f"{time:{spelling}},{value}\n" for time, value in zip(times, values, strict=True))
    )


@pytest.mark.parametrize(
    ("header", "spelling"),
    [
        ("time,price", "%Y-%m-%d %H:%M"),
        ("time,price", "%Y-%m-%dT%H:%M:%S.000+01:00"),
        ("time,price", "%Y-%m-%d %H:%M:%S-05:00"),
        ("time,price", "%Y-%m-%dT%H:%MZ"),
        ("time,price", "%d/%m/%Y %H:%M"),
        ("time,price", "%m/%d/%y %I:%M %p"),
        ("time,price", "%a %d-%b-%Y %H:%M"),
        ("time,price", "%d.%m.%Y %H:%M - %d.%m.%Y %H:59 (CET/CEST)"),
        ("date,start,price", '"%b %d, %Y",%I:%M %p'),
        ("date,hours,price", "%d.%m.%Y,%H:%M-%H:59"),
        ("date,hour,price", "%Y%m%d,%H"),
        ("year,date,price", "%Y,%Y/%m/%d %H:%M"),
    ],
)
def test_spellings_of_time(prices, header, spelling):
    assert prices(series(spelling, range(48), header), start="2022-03-04 23:00") == ([23, 24, 25], 1380)


def test_slots_are_time_weighted_means(prices):
    rng = np.random.default_rng(0)
    for minutes in (15, 60):
        values = rng.integers(-50, 200, 96)
        by_minute, text = np.repeat(values, minutes), series("%Y-%m-%d %H:%M", values, minutes=minutes)
        for length, start in rng.integers(1, 200, (10, 2)).tolist():
            expected = by_minute[start : start + 3 * length].reshape(3, length).mean(axis=1)
            found = prices(text, slot_minutes=length, start=f"2022-03-04 {start // 60}:{start % 60:02}")
            assert found == (pytest.approx(expected), start)


@pytest.mark.parametrize(
    "rows",
    [
        "27.03.2022 00:00;1\n27.03.2022 01:00;2\n27.03.2022 03:00;3\n27.03.2022 04:00;4",
        "27.03.2022 00:00;1\n27.03.2022 01:00;2\n27.03.2022 02:00;\n27.03.2022 03:00;3\n27.03.2022 04:00;4",
        "30.10.2022 01:00;1\n30.10.2022 02:00;2\n30.10.2022 02:00;3\n30.10.2022 03:00;4",
        "30.10.2022 03:00;4\n30.10.2022 02:00;3\n30.10.2022 02:00;2\n30.10.2022 01:00;1",
        "2022-10-30T01:00+02:00;1\n2022-10-30T02:00+01:00;3\n2022-10-30T02:00+02:00;2\n2022-10-30T03:00+01:00;4",
    ],
)
def test_clock_changes_count_in_elapsed_time(prices, rows):
    assert prices("time;price\n" + rows, slots=4)[0] == [1, 2, 3, 4]


@pytest.mark.parametrize(
    "zone", ["Europe/Berlin", "America/New_York", "Australia/Sydney", "Pacific/Auckland"]
)
def test_the_days_of_clock_changes_are_those_of_the_zone_database(zone):
    days = [datetime(2020, 1, 1, 12, tzinfo=ZoneInfo(zone)) + timedelta(days=k) for k in range(7 * 365)]
    for before, day in pairwise(days):
        if day.utcoffset() != before.utcoffset():
            changes = clocks_go_forward if day.utcoffset() > before.utcoffset() else clocks_go_back
            assert changes(day.date()) and not changes(before.date()), day


def test_a_25_hour_day_of_numbered_hours(prices):
    rows = [f"2022-10-30,{h},{h}" for h in range(1, 26)] + ["2022-10-31,1,26", "2022-10-31,2,27"]
    assert prices("date,hour,price\n" + "\n".join(rows), slots=27) == (list(range(1, 28)), 0)


def test_a_change_of_resolution(prices):
    quarters = series("%Y-%m-%d %H:%M", [8, 4, 0, 0] * 2, "", datetime(2022, 3, 4, 10), minutes=15)
    assert prices(series("%Y-%m-%d %H:%M", range(10)) + quarters, start="2022-03-04 09:00") == (
        [9, 3, 3],
        540,
    )


def test_times_that_mark_the_end_of_a_period(prices):
    assert prices(series("%Y-%m-%d %H:%M", range(5), "interval ending,price"), start="2022-03-04") == (
        [1, 2, 3],
        0,
    )


def test_files_without_dates(prices):
    assert prices("5\n6\n7\n8\n", slot_minutes=20) == ([5, 6, 7], None)
    assert prices("time,price\n22:00,5\n23:00,6\n00:00,7\n01:00,8\n", start="23:00") == ([6, 7, 8], 1380)
    assert prices("hour,price\n1,5\n2,6\n", slot_minutes=30) == ([5, 5, 6], 0)


@pytest.mark.parametrize(("unit", "value"), [("EUR/MWh", 2), ("ct/kWh", 20), ("p/kWh", 20), ("$/kWh", 2000)])
def test_units(prices, unit, value):
    assert prices(f"Price [{unit}]\n2\n", slots=1)[0] == [value]


def test_choosing_a_column(prices):
    text = "Datum;Anfang;Ende;Belgien [€/MWh];Polen [€/MWh] Original\n01.01.2019;00:00;01:00;1,5;-2,5\n"
    assert prices(text, slots=1, column="polen")[0] == prices(text, slots=1, column=4)[0] == [-2.5]
    with pytest.raises(InputError, match="set `column` to one of 'Belgien.*'Polen"):
        prices(text, slots=1)


@pytest.mark.parametrize(
    ("text", "start", "message"),
    [
        (series("%Y-%m-%d %H:%M", [1, "-", 3]), None, "line 3.*missing"),
        (series("%Y-%m-%d %H:%M", [1, 2]), None, "line 3: the prices end here"),
        (
            series("%Y-%m-%d %H:%M", range(6)).replace("2022-03-04 02:00,2\n", ""),
            None,
            "line 3.*missing after",
        ),
        (series("%Y-%m-%d %H:00", range(6), minutes=30), None, "line 3.*one row per time"),
        (series("%Y-%m-%d %H:%M", range(6)), "2021-03-04", "rows run from 2022-03-04 00:00"),
        (series("%Y-%m-%d %H:%M", range(6)), "soon", "cannot read the start"),
        (series("%d/%m/%Y %H:%M", range(6)), "2022-03-04", "day or the month"),
        (series("%Y-%m-%d %H:%M", range(6)) + "later,1\n", None, "line 8.*not a date"),
        (series("%j.%H:%M", range(6)), None, "line 2.*not a date"),
        ("5\n6\n7\n", "18:00", "no column holds dates"),
        ("5\n\n6\n7\n", None, "line 2.*no price"),
    ],
)
def test_refusals(prices, text, start, message):
    with pytest.raises(InputError, match=message):
        prices(text, start=start)


def test_a_spreadsheets_day_numbers_are_times(prices):
    text = "time;price\n" + "".join(
        f"{44624 + hour / 24:.8f};{hour}\n".replace(".", ",") for hour in range(48)
    )
    assert prices(text, start="2022-03-04 23:00") == ([23, 24, 25], 1380)


@pytest.mark.parametrize(
    ("factor", "names"),
    [
        (1, "p [$/MWh]|GR [EUR/MWh]|CT LMP|Price (incl. 19% VAT)|Price w/o tax"),
        (1, "Zone W|Цена (руб/MWh)|Price €/MW|Price (mills/kWh)|M€/TWh"),
        (10, "Prix (centimes/kWh)|Rp./kWh|Cena (gr/kWh)|GBp/kWh|CentsPerKWh|price_p_kwh|Price per kWh (p)"),
        (10, "Price in euro cents per kilowatt-hour|c€/kWh|US¢/kWh|Pris øre pr. kWh|PRICE_CT_KWH|ctkwh"),
        (1000, "price_per_kwh|GBP/kWh|P (£/kWh)|Zone C (EUR/kWh)|kr/kWh|PriceEURkWh|k€/MWh|Price/kWh"),
        (1e6, "price_eur_per_wh"),
        (0.01, "ct/MWh"),
    ],
)
def test_units_in_names(prices, factor, names):
    for name in names.split("|"):
        assert prices(f"time,{name}\n00:00,2\n", slots=1)[0] == [2 * factor], name


@pytest.mark.parametrize(
    "text",
    [
        "Prices in ct/kWh\ntime,price\n00:00,2\n01:00,3\n",
        "# unit: pence per kWh\n2\n3\n",
        "time,price\nhh:mm,Rappen per kWh\n00:00,2\n01:00,3\n",
        "price\nct/kWh\n2\n3\n",
        "time,price\n00:00,2\n01:00,3\n\nAll prices in cents/kWh\n",
        "00:00,2,ct/kWh\n01:00,3,ct/kWh\n",
        "time,price per kWh,currency\n00:00,2,GBp\n01:00,3,GBp\n",
        "Volumes in kWh\ntime,EUR/MWh\n00:00,20\n01:00,30\n",
    ],
)
def test_units_elsewhere(prices, text):
    assert prices(text, slots=2)[0] == [20, 30]


@pytest.mark.parametrize(
    "text",
    [
        "0\n0.0\n6.0\n7.5\n",
        "0\n6\n7.5\n",
        ",0\n0,0.0\n1,6.0\n2,7.5\n",
        "t,0\n0,0.0\n1,6.0\n2,7.5\n",
        ",0\n" + "".join(f"2024-01-03 0{h}:00:00-01:00,{p}\n" for h, p in enumerate([0.0, 6.0, 7.5])),
        "time;price\n00.00;0\n00.30;0\n01.00;6\n01.30;6\n02.00;7\n02.30;8\n",
        "hours,price\n00:00-00:59,0\n01:00-01:59,6\n02:00-23:59,7.5\n",
        "time,price\n0000,0\n0030,0\n0100,6\n0130,6\n0200,7\n0230,8\n",
        "from,to,price\n0,1,0\n1,2,6\n2,24,7.5\n",
        "hour,price\n0-1,0\n1-2,6\n2-24,7.5\n",
    ],
)
def test_what_pandas_writes_and_periods_of_any_length(prices, text):
    assert prices(text)[0] == [0, 6, 7.5]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("Price (xyz/kWh)\n1\n", "'xyz', which may be a currency or a hundredth"),
        ("Price (ct)\n1\n", "per kWh or per MWh"),
        ("EUR/100 kWh\n1\n", "cannot be converted"),
        ("price,unit\n1,ct/kWh\n2,EUR/MWh\n", "several units"),
        ("0\n5\n6\n7\n", "line 1: this 0 may be the first price, or the header.*`header`"),
        ("date," + ",".join(f"Z{h}" for h in range(1, 25)) + "\n2024-06-03" + ",5" * 24, "transpose"),
        ("5.5,6.5,7.5,8.5\n", "transpose"),
        ("00:00,closed\n01:00,5\n02:00,6\n03:00,7\n", "line 1: 'closed'.* is not a number"),
        ("time,price\n00:00,closed\n01:00,5\n02:00,6\n", "line 2: 'closed'.* is not a number; correct it$"),
        ("time,price\n00:00,about 10.5\n01:00,5\n02:00,6\n", "line 2: 'about 10.5'.* is not a number"),
        ("from,to,price\n00:00,01:00,5\n02:00,24:00,6\n", "line 2.*missing after"),
    ],
)
def test_ambiguous_tables(prices, text, message):
    with pytest.raises(InputError, match=message):
        prices(text)

from datetime import UTC, datetime, timedelta
from itertools import product
from zoneinfo import ZoneInfo

import pytest
from catalog_tools import plan, write

from dadmm_mpi.errors import InputError

BERLIN, NEW_YORK, DELHI = map(ZoneInfo, ["Europe/Berlin", "America/New_York", "Asia/Kolkata"])
HOUR = timedelta(hours=1)
# Each is a column's name, and how it spells an instant.
ZONED = [
    ("", lambda at: f"{at:%Y-%m-%dT%H:%M:%SZ}"),
    ("", lambda at: str(at.astimezone(BERLIN))),
    ("", lambda at: str(at.astimezone(NEW_YORK))),
    ("", lambda at: f"{at.astimezone(DELHI):%Y-%m-%d %H:%M} Asia/Kolkata"),
    ("", lambda at: f"{at.timestamp():.0f}"),
    ("_utc", lambda at: f"{at:%Y-%m-%d %H:%M}"),
    (" (UTC+3)", lambda at: f"{at + 3 * HOUR:%d.%m.%Y %H:%M}"),
    (" (CET/CEST)", lambda at: f"{at.astimezone(BERLIN):%d.%m.%Y %H:%M}"),
]
LOCAL = ("", lambda at: f"{at.astimezone(BERLIN):%Y-%m-%d %H:%M}")
EVENINGS = [datetime(2024, *day, 18, tzinfo=UTC) for day in [(3, 30), (6, 13), (10, 26)]]


def planned(folder, first, prices, fleet, title="", **keys):
    """Prices count the hours from `first`, and a vehicle is there from hour 2 to hour 10."""
    rows = "".join(f"{prices[1](first + k * HOUR)},{k}\n" for k in range(-5, 15))
    stay = ",".join(fleet[1](first + k * HOUR) for k in (2, 10))
    return plan(
        "ev-charging",
        prices=write(folder / "prices.csv", f"{title}time{prices[0]},price\n{rows}"),
        vehicles=write(
            folder / "cars.csv", f"arrival{fleet[0]},departure{fleet[0]},energy,power\n{stay},1,1\n"
        ),
        slots=12,
        **keys,
    )


def is_right(plan):
    upper = plan.local_problems()[0].program.upper
    return plan.problem.prices.tolist() == [*range(12)] and upper.tolist() == [0, 0, *[1] * 8, 0, 0]


@pytest.mark.parametrize("first", EVENINGS)
def test_times_in_any_zones_are_compared_as_instants(tmp_path, first):
    for k, (prices, fleet) in enumerate(product(ZONED, ZONED)):
        start = ZONED[k % 3][1](first)
        assert is_right(planned(tmp_path, first, prices, fleet, start=start)), (prices[0], fleet[0], k)


@pytest.mark.parametrize("first", EVENINGS)
def test_timezone_is_that_of_all_times_that_state_none(tmp_path, first):
    undated = ("", lambda at: f"{at.astimezone(BERLIN):%H:%M}")
    for prices, fleet, start in product(
        [LOCAL, *ZONED], [LOCAL, undated, ZONED[0]], [LOCAL, undated, ZONED[2]]
    ):
        assert is_right(
            planned(tmp_path, first, prices, fleet, start=start[1](first), timezone="Europe/Berlin")
        )


def test_a_zone_in_a_title_and_a_start_without_a_date(tmp_path):
    bare = ("", ZONED[5][1])
    assert is_right(planned(tmp_path, EVENINGS[1], bare, LOCAL, "All times in UTC\n", start="20:00+02:00"))


def test_listed_prices_follow_the_clock_changes_of_timezone(tmp_path):
    table = write(tmp_path / "cars.csv", "arrival,departure,energy,power\n01:00,04:00,1,1\n")
    keys = {"start": "2024-03-30 23:00Z", "timezone": "Europe/Berlin", "prices": [1] * 4}
    assert plan("ev-charging", vehicles=table, **keys).local_problems()[0].program.upper.tolist() == [
        0,
        1,
        1,
        0,
    ]


def test_a_start_without_a_zone_takes_the_fleets(tmp_path):
    found = planned(tmp_path, EVENINGS[1], LOCAL, ZONED[1], start="20:00")
    assert is_right(found) and any("UTC+02:00" in note for note in found.notes)


@pytest.mark.parametrize(
    ("prices", "fleet", "keys", "message"),
    [
        (LOCAL, ZONED[0], {}, "problem.timezone: .*in UTC or in local time"),
        (LOCAL, LOCAL, {"start": "18:00Z"}, "no time zone; set `timezone`"),
        ((" (CET)", LOCAL[1]), LOCAL, {"start": "2024-06-13 18:00Z"}, "with or without summer time"),
        (ZONED[0], ("", lambda at: f"{at:%H:%M} IST"), {}, "unknown zone IST"),
        (LOCAL, LOCAL, {"timezone": "Berlin"}, "no time zone 'Berlin'"),
    ],
)
def test_ambiguous_zones(tmp_path, prices, fleet, keys, message):
    with pytest.raises(InputError, match=message):
        planned(tmp_path, EVENINGS[1], prices, fleet, **keys)


def minutes_plugged_in(folder, stay, **keys):
    table = write(folder / "cars.csv", f"arrival;departure;energy;power\n{stay};1;60\n")
    return plan("ev-charging", vehicles=table, start="18:00", **keys).local_problems()[0].program.upper.sum()


@pytest.mark.parametrize(
    ("stay", "keys", "minutes"),
    [
        ("18.30;20.45", {"times": "clock"}, 135),
        ("18.30;20.45", {"decimal": ","}, 135),
        ("18.3;20.45", {"times": "hh.mm"}, 135),
        ("18h30;20.45 Uhr", {}, 135),
        ("18.30;20.45", {"times": "clock", "decimal": "."}, 129),
        ("18.5;20.75", {"times": "clock"}, 135),
    ],
)
def test_dotted_times(tmp_path, stay, keys, minutes):
    assert minutes_plugged_in(tmp_path, stay, **keys) == pytest.approx(minutes)


@pytest.mark.parametrize(
    ("stay", "times"), [("18.30;20.45", None), ("18.33;20.17", "clock"), ("18.3;20.45", "clock")]
)
def test_dotted_times_with_two_readings(tmp_path, stay, times):
    with pytest.raises(InputError, match="problem.times: .* may be .* or .*`hh.mm`"):
        minutes_plugged_in(tmp_path, stay, times=times)

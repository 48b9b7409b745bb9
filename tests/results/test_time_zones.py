"""Labels in any time zone come back from a pickle as the same instants on the same clock."""

import datetime
import pickle
import zoneinfo

import numpy as np
import pandas as pd
import pytest
from dateutil import tz

from sklearn_sae import DirectRegressor
from sklearn_sae._results.plain import pack, unpack

DATES = pd.date_range("2020", periods=4, freq="QS")


@pytest.mark.parametrize(
    "zone",
    [
        "UTC",
        "-03:30",
        zoneinfo.ZoneInfo("Australia/Lord_Howe"),
        datetime.timezone(datetime.timedelta(hours=2), "CET"),
        datetime.timezone(datetime.timedelta(hours=-4), "office"),
        tz.gettz("America/Argentina/Salta"),
        tz.gettz("Europe/Berlin"),
        tz.tzoffset("IST", 19800),
        tz.tzutc(),
        tz.tzlocal(),
    ],
    ids=repr,
)
def test_a_zone_survives(zone):
    try:
        labels = DATES.tz_localize(zone)
    except AttributeError:
        pytest.skip("This pandas cannot make dates in that zone.")
    fitted = DirectRegressor().fit(np.zeros((8, 1)), np.arange(8) ** 2, area=labels.repeat(2))
    restored = pickle.loads(pickle.dumps(fitted)).estimates_.index
    assert [label.isoformat() for label in restored] == [label.isoformat() for label in labels]


@pytest.mark.parametrize(
    ("written", "hours"),
    [
        ("tzfile('/usr/share/zoneinfo/Europe/Berlin')", [1, 2, 2, 2]),
        ("tzfile('Europe/Berlin')", [1, 2, 2, 2]),
        ("tzoffset('IST', 19800)", [5] * 4),
        ("pytz.FixedOffset(-60)", [23] * 4),
        ("tzutc()", [0] * 4),
        ("tzfile('/elsewhere/zone')", [0] * 4),
        ("Mars/Olympus", [0] * 4),
    ],
)
def test_a_zone_as_earlier_releases_wrote_it_or_an_unknown_one_opens(written, hours):
    instants = DATES.tz_localize("UTC")
    restored = unpack(pack(instants) | {"zone": written})
    assert (restored == instants).all()
    assert restored.hour.tolist() == hours

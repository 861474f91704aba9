"""The reader keeps the offsets from UTC that a log's stamps have."""

import pandas as pd
import pytest
from logs import noise

from sktime_ctrnn.data import read_recordings


def stamps(start, zone):
    return pd.Series(pd.date_range(start, periods=200, freq="20ms", tz="UTC").tz_convert(zone))


WRITTEN = {
    "typed": lambda dates: (dates, {}),
    "iso": lambda dates: (dates.map(lambda date: date.isoformat(timespec="milliseconds")), {}),
    "no colon": lambda dates: (dates.dt.strftime("%Y-%m-%dT%H:%M:%S.%f%z"), {}),
    "in words": lambda dates: (dates.dt.strftime("%d %b %Y %H:%M:%S.%f GMT%z"), {}),
    "format": lambda dates: (
        dates.dt.strftime("%d-%m-%Y %H:%M:%S.%f %z"),
        {"time_format": "%d-%m-%Y %H:%M:%S.%f %z"},
    ),
}


@pytest.mark.parametrize("written", WRITTEN)
@pytest.mark.parametrize(
    ("zone", "hours"),
    [("Asia/Kolkata", [5.5]), ("America/St_Johns", [-2.5]), ("UTC", [0]), ("Europe/Rome", [1, 2])],
)
def test_offsets_are_kept_beside_times_in_utc(written, zone, hours):
    dates = stamps("2024-03-31 00:59:58", zone)
    column, options = WRITTEN[written](dates)
    (recording,) = read_recordings(noise().assign(time=column), **options)
    start = dates[0].timestamp()
    assert recording.times[0] == start
    assert recording.utc_offsets == tuple((start + 2 * k, 3600 * h) for k, h in enumerate(hours))


def test_people_in_one_table_keep_their_own_zones():
    tables = [
        noise(seed=k).assign(time=WRITTEN["iso"](stamps("2024-05-01", zone))[0], subject=k)
        for k, zone in enumerate(["Asia/Tokyo", "America/Lima"])
    ]
    recordings = read_recordings(pd.concat(tables))
    assert [item.utc_offsets[0][1] / 3600 for item in recordings] == [9, -5]

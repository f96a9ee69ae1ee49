"""Which of a table's columns may hold its time, by their names."""

from __future__ import annotations

from collections.abc import Callable, Sequence

from cwls_attitude.formats.imu import units
from cwls_attitude.formats.imu.names import ColumnName

# Names that lose their breaks when a header is written in one case.
_GLUED = {
    "gpsweek": ("gps", "week"), "gpstow": ("gps", "tow"), "gpstime": ("gps", "time"),
    "utctime": ("utc", "time"), "unixtime": ("unix", "time"),
}  # fmt: skip
_TIME = {
    "t", "ts", "epoch", "elapsed", "utc", "unix", "gpst", "seconds", "millis", "micros", "nanos",
    "tow", "sow", "itow", "iso", "iso8601",
}  # fmt: skip
_SPANS = {"dt", "delta", "step", "interval", "period", "relative", "offset", "zone", "status"}
_OF_WEEK, _WEEK = {"tow", "sow", "itow"}, {"week", "wn", "wnc"}
_SECONDS = {"s", "sec", "secs", "seconds"}
_BARE_SECONDS = ("sec",), ("secs",)  # Behind other words, these end a unit.


def words_of(name: ColumnName) -> set[str]:
    """Return a name's words, with those in its brackets, as in `Time (UTC)`."""
    words = [*name.words, *name.brackets.lower().replace(",", " ").split(), "".join(name.words)]
    return {part for word in words for part in _GLUED.get(word, [word])}


def is_time_of_week(name: ColumnName) -> bool:
    """Tell `gps_tow_s` and `Seconds of week`."""
    words = words_of(name)
    return bool(words & _OF_WEEK or ("week" in words and words & (_SECONDS | {"time", "ms"})))


def is_week(name: ColumnName) -> bool:
    """Tell the column of a week's number."""
    return bool(words_of(name) & _WEEK) and not is_time_of_week(name)


def time_columns(names: Sequence[ColumnName]) -> list[tuple[int, ...]]:
    """Return the places of each column or pair that may hold the time, the likeliest first."""

    def places(test: Callable[[ColumnName], object]) -> list[int]:
        return [n for n, name in enumerate(names) if not name.axis and test(name)]

    times = places(lambda name: _is_time(words_of(name)) or name.words in _BARE_SECONDS)
    times.sort(key=lambda n: -_promise(names[n]))
    seconds = places(lambda name: name.words and name.words[-1] in _SECONDS)
    nanos = places(lambda name: name.words and units.time_ns(name.words[-1]) == 1)
    pairs = [
        *zip(places(is_week), places(is_time_of_week) or times, strict=False),
        *((n, n + 1) for n in seconds if n + 1 in nanos and _are_parts(names[n], names[n + 1])),
        *((n, n + 1) for n in places(lambda name: "date" in words_of(name)) if n + 1 in times),
    ]
    singles = [*times, *places(lambda name: is_time_of_week(name) or "date" in words_of(name))]
    return [*pairs, *((n,) for n in dict.fromkeys(singles))]


def _is_time(words: set[str]) -> bool:
    is_time = words & _TIME or any(word.endswith(("time", "stamp")) for word in words)
    return bool(is_time) and not words & _SPANS


def _are_parts(seconds: ColumnName, nanos: ColumnName) -> bool:
    """`stamp.sec` and `stamp.nanosec` add up, but `time_s` and `time_ns` say the same."""
    is_part = nanos.words[-1].rstrip("s") in ("nsec", "nanosec", "nano")
    return is_part and seconds.words[:-1] == nanos.words[:-1]


def _promise(name: ColumnName) -> int:
    """A message's own stamp is closer to the sample than the time at which it was logged."""
    words = words_of(name)
    return 2 * ("header" in words) + bool(words & {"gps", "gpst", "utc", "unix"})

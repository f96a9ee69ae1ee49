"""Read a receiver's log, in whichever protocols, after any amount of other bytes."""

from __future__ import annotations

import itertools
from collections import Counter
from collections.abc import Iterator

from cwls_attitude.formats.positions.logged import LogWithFixes
from cwls_attitude.formats.reading import AntennaObservations, Reading, Record
from cwls_attitude.formats.streams.live import SharedDate
from cwls_attitude.formats.streams.mixture import ProtocolMix
from cwls_attitude.formats.streams.protocols import PROTOCOLS

_LOOK_AHEAD_RECORDS = 500
_LATE_MAIN = "epochs of the main antenna, in a log that began with the second alone"


def read_log(chunks: Iterator[bytes], reading: Reading) -> Iterator[Record]:
    """Yield a log's records. If no frame of any protocol comes, `format_name` is left alone.

    No header lists the antennas, so the first records are read ahead to count them. In a longer
    log, those that the rig has beyond them may yet come. Of a receiver with two, a log of the
    second antenna alone is a log of one antenna, which is 0.
    """
    records = _records(chunks, reading)
    ahead = list(itertools.islice(records, _LOOK_AHEAD_RECORDS))
    antennas = {each.antenna for each in ahead if isinstance(each, AntennaObservations)}
    records = itertools.chain(ahead, records)
    most = next((each.max_antennas for each in PROTOCOLS if each.name == reading.format_name), 1)
    if antennas == {1} and most == 2:
        return _second_alone(records, reading)
    if len(ahead) == _LOOK_AHEAD_RECORDS:
        reading.antenna_count = max(reading.antenna_count, min(len(reading.topics), most))
    return records


def _second_alone(records: Iterator[Record], reading: Reading) -> Iterator[Record]:
    for record in records:
        reading.antenna_count = 1
        reading.fixes.clear()  # They are the main antenna's.
        if not isinstance(record, AntennaObservations):
            yield record
        elif record.antenna == 1:
            yield record._replace(antenna=0)
        else:
            reading.skip(_LATE_MAIN)
    reading.antenna_count = 1


def _records(chunks: Iterator[bytes], reading: Reading) -> Iterator[Record]:
    date = SharedDate.of(reading)
    mixture = LogWithFixes(reading, date)
    count = 0
    try:
        for chunk in itertools.chain(chunks, [None]):
            found = mixture.finish() if chunk is None else mixture.feed(chunk)
            _note_findings(mixture, reading)
            reading.near = date.near
            count += len(found)
            yield from (each.record for each in found)
    finally:
        _note_skipped(mixture, reading)
    if mixture.seen and not count:
        names = " and ".join(share.protocol.name for share in mixture.seen)
        remedies = "; or ".join(share.protocol.remedy for share in mixture.seen)
        raise reading.error(
            f"is a {names} log without raw data that can be used; {remedies}. It "
            f"holds no observations{reading.skipped_text()}"
        )


def _note_findings(mixture: ProtocolMix, reading: Reading) -> None:
    if main := mixture.main:
        reading.format_name = main.protocol.name
        reading.antenna_count = max(reading.antenna_count, main.live.reading.antenna_count)
        reading.needs_date = any(share.protocol.lacks_week for share in mixture.seen)


def _note_skipped(mixture: ProtocolMix, reading: Reading) -> None:
    counts = mixture.skipped
    for own in (share.live.reading for share in mixture.seen):
        own.skipped = Counter({c: counts.pop(c) for c in own.skipped if c in counts})
        reading.take_skipped(own)

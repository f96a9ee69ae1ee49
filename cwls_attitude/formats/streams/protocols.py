"""The protocols in which receivers speak. A new one is one entry here, for logs and ports alike."""

from __future__ import annotations

import importlib
from typing import NamedTuple, cast

from cwls_attitude.formats.reading import Reading
from cwls_attitude.formats.streams.framing import Framing, StreamDecoder


class StreamProtocol(NamedTuple):
    """One protocol. Its `module` is imported on use.

    The module has `FRAMINGS`, a tuple, or else one `FRAMING`, and the `StreamDecoder` class that
    `decoder` names. Once one intact frame has come, the decoder is fed the whole stream, other
    protocols' bytes included. It raises `reading.antenna_count` when it meets a further antenna,
    and counts what it cannot read with `reading.skip`.

    `remedy` says what to do when frames come but no observations. Where a stream has observations
    in several protocols, those of the lowest `rank` count. A protocol that `lacks_week` needs a
    date, and its decoder takes `live=False` for a file, where it may wait for one. One receiver's
    stream holds up to `max_antennas`.
    """

    name: str
    module: str
    decoder: str
    remedy: str
    rank: int = 0
    lacks_week: bool = False
    max_antennas: int = 1

    def framings(self) -> tuple[Framing, ...]:
        """Return the forms that its frames take, such as binary and text."""
        module = importlib.import_module(self.module)
        return tuple(getattr(module, "FRAMINGS", None) or [module.FRAMING])

    def make_decoder(self, reading: Reading, live: bool) -> StreamDecoder:
        """Return a decoder for one stream."""
        make = getattr(importlib.import_module(self.module), self.decoder)
        return cast(StreamDecoder, make(reading, live=live) if self.lacks_week else make(reading))


PROTOCOLS = (
    StreamProtocol(
        "UBX",
        "cwls_attitude.formats.ubx.reader",
        "UbxDecoder",
        "switch on UBX-RXM-RAWX and RXM-SFRBX, and let the receiver find the time",
    ),
    StreamProtocol(
        "SBF",
        "cwls_attitude.formats.sbf.reader",
        "SbfDecoder",
        "switch on the block MeasEpoch, and let the receiver find the time",
        max_antennas=3,
    ),
    StreamProtocol(
        "Unicore",
        "cwls_attitude.formats.unicore.reader",
        "UnicoreDecoder",
        "switch on OBSVMB (OBSVHB for the second antenna), and let the receiver find the time",
        max_antennas=2,
    ),
    StreamProtocol(
        "NovAtel",
        "cwls_attitude.formats.novatel.reader",
        "NovatelDecoder",
        "switch on RANGEB (RANGEB_1 for the second antenna), and let the receiver find the time",
        max_antennas=2,
    ),
    StreamProtocol(
        "RTCM 3",
        "cwls_attitude.formats.rtcm.reader",
        "RtcmDecoder",
        "switch on MSM 4 to 7, and give ephemerides or nav_file, which tell the week",
        rank=1,  # Beside a maker's own protocol it is a coarser copy, or a base station's.
        lacks_week=True,
    ),
)


def by_rank() -> list[StreamProtocol]:
    """Return the protocols, the best first."""
    return sorted(PROTOCOLS, key=lambda protocol: protocol.rank)


def protocol_names() -> str:
    """Return all names for a message, as in `UBX, SBF or RTCM 3`."""
    *others, last = (protocol.name for protocol in by_rank())
    return f"{', '.join(others)} or {last}"

"""The fuzzer's targets: sound files of each format, and ways to damage them."""

from __future__ import annotations

import functools
import io
import random
import re
import tempfile
import zipfile
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np

from benchmarks.encoders import support
from cwls_attitude.formats.drivers.port import PortAdapter
from cwls_attitude.formats.imu_table import read_imu_table
from cwls_attitude.formats.novatel.reader import FRAMING as NOVATEL_FRAMING
from cwls_attitude.formats.reading import Reading, Record
from cwls_attitude.formats.rinex import write_ephemerides, write_observations
from cwls_attitude.formats.rtcm.frames import FRAMING as RTCM_FRAMING
from cwls_attitude.formats.sbf.reader import FRAMING as SBF_FRAMING
from cwls_attitude.formats.streams.framing import Framing, frames_in
from cwls_attitude.formats.ubx.reader import FRAMING as UBX_FRAMING
from cwls_attitude.formats.unicore.reader import FRAMING as UNICORE_FRAMING
from cwls_attitude.gnss.ephemeris import Ephemeris
from cwls_attitude.gnss.observations import Observations
from cwls_attitude.sim import Scenario, Simulator

_TRICKY = [
    b"\0", b"\xff", b"\x7f\xf8", b"\x80", b"\n", b"\r", b" ", b"-", b"9", b"nan", b"inf", b"1e999",
    b"9e99", b"D", b">", b".", b"\xb5\x62", b"$@", b"\xd3\x00", b"\xaa\x44", b"#", b"*", b",",
]  # fmt: skip
_TRICKY_FIELDS = [
    b"", b"0", b"-1", b"nan", b"inf", b"1e308", b"-1e39", b"1e-320", b"4294967295", b"9" * 400,
    b"TRUE", b"UNKNOWN", b"1,1", b";",
]  # fmt: skip


class Target(NamedTuple):
    """Sound files to start from, made here or found under `--data`, and how to damage one.

    `read` takes the place of `read_records`.
    """

    make: Callable[[], bytes]
    patterns: tuple[str, ...]
    damage: Callable[[bytes, random.Random], bytes]
    read: Callable[[Reading], Iterable[object]] | None = None


def overwrite(data: bytes, rng: random.Random) -> bytes:
    """Change a few places, and keep the length."""
    result = bytearray(data)
    for _ in range(rng.choice([1, 1, 2, 5, 20]) if data else 0):
        at = rng.randrange(min(len(data), rng.choice([20, 2000, len(data), len(data)])))
        flipped = bytes([data[at] ^ 1 << rng.randrange(8)])
        new = rng.choice([flipped, rng.randbytes(4), rng.choice(_TRICKY) * rng.choice([1, 1, 8])])
        result[at : at + len(new)] = new
    return bytes(result[: len(data)])


def mangle(data: bytes, rng: random.Random) -> bytes:
    """Overwrite, cut, drop, repeat and insert."""
    for _ in range(rng.choice([1, 1, 2, 4])):
        start = rng.randrange(len(data) + 1)
        end = start + rng.choice([1, 3, 80, 2000])
        kind = rng.randrange(8)
        if kind < 4:
            data = overwrite(data, rng)
        elif kind == 4:
            data = rng.choice([data[:start], data[start:]])
        else:
            piece = rng.choice([data[start:end], rng.choice(_TRICKY), rng.randbytes(9)])
            data = data[:start] + (piece * rng.choice([0, 2, 50, 9999]))[:200_000] + data[end:]
    return data


@functools.cache
def simulated() -> tuple[list[Observations], list[Ephemeris]]:
    """Return a few epochs, and ephemerides of every system."""
    simulator = Simulator(np.array([[0.0, 0, 0], [1, 0, 0]]), Scenario(duration_s=4, rate_hz=1))
    epochs = [first for each in simulator.epochs() if (first := each.observations[0])]
    latest = {each.satellite_id: each for each in simulator.ephemerides}
    return epochs, [each for each in latest.values() if each.prn in (1, 2, 8, 21)]


def _written(write: Callable[[Path, Any], object], records: object) -> bytes:
    with tempfile.TemporaryDirectory() as folder:
        write(path := Path(folder) / "file", records)
        return path.read_bytes()


def _damage_ubx(data: bytes, rng: random.Random) -> bytes:
    """Damage the stream, or else payloads under a valid checksum."""
    if rng.random() < 0.4:
        return mangle(data, rng)
    frame = support("ubx").frame
    return b"".join(
        frame(each[2:4], mangle(each[6:-2], rng)[:9000]) if rng.random() < 0.3 else each
        for each in frames_in(UBX_FRAMING, data)
    )


def _damage_bits(data: bytes, rng: random.Random) -> bytes:
    """Damage navigation words under valid checksums, Galileo's too; swap and repeat subframes."""
    ubx, share = support("ubx"), rng.choice([0.05, 0.3, 1.0])
    frames = [each for each in frames_in(UBX_FRAMING, data) if each[2:4] == ubx.SFRBX]
    for index, each in enumerate(frames):
        if rng.random() < share:
            words = np.frombuffer(overwrite(each[14:-2], rng), "<u4").tolist()
            if each[6] == ubx.GNSS_ID["E"] and len(words) == 8:
                page = int.from_bytes(np.array(words, ">u4").tobytes(), "big")
                words = ubx.inav_page(page >> 142 << 16 & (1 << 128) - 1 | page >> 110 & 0xFFFF)
            frames[index] = ubx.sfrbx(each[6], each[7], each[8], words)
        if rng.random() < share / 10:
            frames[index] = rng.choice(frames)
    return b"".join(frames)


def _damage_sbf(data: bytes, rng: random.Random) -> bytes:
    """Damage the stream, or else blocks under a valid checksum."""
    if rng.random() < 0.3:
        return mangle(data, rng)
    block = support("sbf").block
    return b"".join(
        block(int.from_bytes(each[4:6], "little"), mangle(each[8:], rng)[:20_000])
        if rng.random() < 0.3
        else each
        for each in frames_in(SBF_FRAMING, data)
    )


def _damage_rtcm(data: bytes, rng: random.Random) -> bytes:
    """Damage the stream, or else payloads under a valid checksum."""
    if rng.random() < 0.3:
        return mangle(data, rng)
    frame = support("rtcm").frame
    return b"".join(
        frame(mangle(each[3:-3], rng)[:1023]) if rng.random() < 0.3 else each
        for each in frames_in(RTCM_FRAMING, data)
    )


def _damage_oem(framing: Framing, data: bytes, rng: random.Random) -> bytes:
    """Damage the stream, or else headers, bodies and fields of text under a valid checksum."""
    if rng.random() < 0.3:
        return mangle(data, rng)
    frames = frames_in(framing, data)
    return b"".join(_damaged_log(each, rng) if rng.random() < 0.3 else each for each in frames)


def _damaged_log(frame: bytes, rng: random.Random) -> bytes:
    oem = support("oem")
    if frame.startswith(b"#"):
        fields = re.split(rb"([,;])", frame[:-9])
        at = rng.randrange(2, max(len(fields), 3), 2)
        fields[at : at + 1] = [rng.choice(_TRICKY_FIELDS)]
        text = b"".join(fields)
        return bytes(oem.sealed(mangle(text, rng) if rng.random() < 0.2 else text))
    if rng.random() < 0.5:
        return bytes(oem.sealed(overwrite(frame[:-4], rng)))
    return bytes(oem.with_body(frame, mangle(oem.body_of(frame), rng)[:40_000]))


def _every_form(maker: str) -> bytes:
    (epochs, ephemerides), oem = simulated(), support("oem")
    forms = [form for form in oem.FORMS if form.maker == maker]
    return b"".join(
        form.encode([(epoch, epoch)], [] if form.is_compressed else ephemerides)
        for form, epoch in zip(forms, epochs, strict=True)
    )


def _dual_antenna_sbf() -> bytes:
    epochs, ephemerides = simulated()
    return bytes(support("sbf").encode(zip(epochs, epochs, strict=True), ephemerides))


def _rtcm_of_every_level() -> bytes:
    (epochs, ephemerides), encode = simulated(), support("rtcm").encode
    logs = (encode([each], level=4 + index % 4) for index, each in enumerate(epochs))
    return b"".join([encode([], ephemerides), *logs])


def _damage_table(data: bytes, rng: random.Random) -> bytes:
    """Damage the text, or else single names and cells."""
    if rng.random() < 0.5:
        return mangle(data, rng)
    cells = re.split(rb"([,;\t\n])", data)
    for _ in range(rng.choice([1, 3, 30])):
        cells[rng.randrange(0, len(cells), 2)] = rng.choice([*_TRICKY_FIELDS, rng.choice(cells)])
    return b"".join(cells)


def _zip_of_every_method() -> bytes:
    methods = zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED, zipfile.ZIP_BZIP2, zipfile.ZIP_LZMA
    with zipfile.ZipFile(content := io.BytesIO(), "w") as archive:
        for method, epoch in zip(methods, simulated()[0], strict=True):
            archive.writestr(zipfile.ZipInfo(str(method)), support("ubx").encode([epoch]), method)
    return content.getvalue()


def _as_messages(reading: Reading) -> Iterator[Record]:
    """Read a file as a topic of a port's bytes."""
    data, adapter = reading.path.read_bytes(), PortAdapter(reading)
    for piece in support("ports").cut(data, random.Random(len(data))):
        message = SimpleNamespace(data=piece, layout=SimpleNamespace(data_offset=0))
        yield from adapter.convert(message)
    yield from adapter.finish()


TARGETS = {
    "rinex-observations": Target(
        lambda: _written(write_observations, simulated()[0]),
        ("pairs/*/a.obs", "logs/rinex/*.??[od]", "logs/rinex/*_MO.*"),
        mangle,
    ),
    "rinex-navigation": Target(
        lambda: _written(write_ephemerides, simulated()[1]),
        ("pairs/*/nav.rnx", "logs/rinex/*.??n", "logs/rinex/*_MN.*"),
        mangle,
    ),
    "ubx": Target(lambda: support("ubx").encode(*simulated()), ("logs/ubx/*",), _damage_ubx),
    "navigation-bits": Target(
        lambda: support("ubx").encode([], simulated()[1]), ("logs/ubx/*",), _damage_bits
    ),
    "sbf": Target(_dual_antenna_sbf, ("logs/sbf/*",), _damage_sbf),
    "sbf-bits": Target(
        lambda: support("raw_sbf").from_ubx(support("ubx").encode(*simulated())),
        ("logs/sbf/*",),
        _damage_sbf,
    ),
    "port-bytes": Target(
        lambda: _rtcm_of_every_level() + support("ubx").encode(*simulated()),
        ("logs/ubx/*", "logs/sbf/*", "logs/rtcm3/*", "vendors/unicore/um*", "vendors/novatel/*"),
        mangle,
        _as_messages,
    ),
    "imu-table": Target(
        lambda: "".join(support("imu_tables").TABLES.values()).encode(),
        (),
        _damage_table,
        read_imu_table,
    ),
    "zip": Target(_zip_of_every_method, (), mangle),
    "rtcm": Target(_rtcm_of_every_level, ("logs/rtcm3/*",), _damage_rtcm),
    "unicore": Target(
        functools.partial(_every_form, "Unicore"),
        ("vendors/unicore/um*",),
        functools.partial(_damage_oem, UNICORE_FRAMING),
    ),
    "novatel": Target(
        functools.partial(_every_form, "NovAtel"),
        ("vendors/novatel/*",),
        functools.partial(_damage_oem, NOVATEL_FRAMING),
    ),
}

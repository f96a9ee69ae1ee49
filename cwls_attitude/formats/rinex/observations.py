"""Turn the epochs of an observation file into arrays, many epochs at a time."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from cwls_attitude.formats.reading import Reading
from cwls_attitude.formats.rinex.epochs import TextEpoch
from cwls_attitude.formats.rinex.fields import FIELD_BYTES, parse_fields
from cwls_attitude.formats.rinex.layout import KINDS, RinexLayout
from cwls_attitude.gnss.arrays import Bools, Bytes, Floats, Ints
from cwls_attitude.gnss.errors import InputError
from cwls_attitude.gnss.observations import LOCK_LOST, Observations

_BATCH_LINES = 2000
_NAME_BYTES = 3
_CODE, _PHASE = KINDS.index("C"), KINDS.index("L")


def parse_epochs(epochs: Iterable[TextEpoch], reading: Reading) -> Iterator[Observations]:
    """Yield each epoch's signals that have a pseudorange or a phase, in the file's order."""
    batch: list[TextEpoch] = []
    size = 0
    for epoch in epochs:
        if batch and (size >= _BATCH_LINES or epoch.layouts is not batch[0].layouts):
            yield from _parse_batch(batch, reading)
            batch, size = [], 0
        batch.append(epoch)
        size += len(epoch.satellites) + 1
    if batch:
        yield from _parse_batch(batch, reading)


def _parse_batch(batch: list[TextEpoch], reading: Reading) -> Iterator[Observations]:
    layouts = batch[0].layouts
    characters = _character_table([line for epoch in batch for line in epoch.satellites], layouts)
    epoch_of_line = np.repeat(np.arange(len(batch)), [len(epoch.satellites) for epoch in batch])
    system, prn = characters[:, 0], _parse_prn(characters)
    values, labels, damaged = _parse_lines(characters, prn > 0, layouts)
    present = ~(np.isnan(values[_CODE]) & np.isnan(values[_PHASE]))
    passed_over = {
        "damaged parts of lines": damaged,
        "signals with neither pseudorange nor phase": (~present & ~np.isnan(values).all(0)).sum(1),
        **_unread_values(characters, layouts),
    }
    for cause, counts in passed_over.items():
        if counts.any():
            first = batch[epoch_of_line[counts.nonzero()[0][0]]].line
            reading.skip(cause, f"the epoch of line {first}", int(counts.sum()))

    line = np.nonzero(present)[0]
    band, attribute, flags = (column[present] for column in labels)
    flags[np.array([epoch.lock_lost for epoch in batch])[epoch_of_line[line]]] |= LOCK_LOST
    code, phase, doppler, cn0 = (column[present] for column in values)
    columns: list[Any] = [
        system[line],
        prn[line],
        band,
        attribute,
        code,
        phase,
        doppler,
        cn0,
        flags,
    ]
    bounds = np.searchsorted(epoch_of_line[line], np.arange(len(batch) + 1)).tolist()
    for epoch, begin, end in zip(batch, bounds, bounds[1:], strict=False):
        try:
            observations = Observations(epoch.time, *[c[begin:end].copy() for c in columns])
        except InputError as error:
            raise reading.error(f"line {epoch.line}: {error}") from error
        yield observations


def _unread_values(characters: Bytes, layouts: dict[int, RinexLayout]) -> dict[str, Bools]:
    """Return the lines that have a value of a type that is not read, by cause."""
    found = {}
    for system, layout in layouts.items():
        for name, place in layout.unread.items():
            number = characters[:, _NAME_BYTES + FIELD_BYTES * place :][:, : FIELD_BYTES - 2]
            has_value = ((number > ord("0")) & (number <= ord("9"))).any(axis=1)
            cause = f"values of type {name} in system {chr(system)}, which is not read"
            found[cause] = has_value & (characters[:, 0] == system)
    return found


def _character_table(lines: list[bytes], layouts: dict[int, RinexLayout]) -> Bytes:
    """Return one row a line, padded with zeros."""
    width = _NAME_BYTES + FIELD_BYTES * max(layout.field_count for layout in layouts.values())
    return np.array(lines, dtype=f"S{width}").view(np.uint8).reshape(-1, width)


def _parse_prn(characters: Bytes) -> Bytes:
    """Return each line's satellite number, or 0 where there is none."""
    tens = np.where(characters[:, 1] == ord(" "), 0, characters[:, 1] - ord("0"))
    units = characters[:, 2] - ord("0")
    return np.where((tens < 10) & (units < 10), tens * 10 + units, 0).astype(np.uint8)


def _parse_lines(
    characters: Bytes, named: Bools, layouts: dict[int, RinexLayout]
) -> tuple[Floats, Bytes, Bools]:
    """Return values (kind, line, signal), band, attribute and flags (3, line, signal), damage."""
    shape = len(characters), max(len(layout.band) for layout in layouts.values())
    values = np.full((len(KINDS), *shape), np.nan)
    labels = np.zeros((3, *shape), dtype=np.uint8)
    damaged = np.ones(len(characters), dtype=bool)
    for system, layout in layouts.items():
        rows = np.flatnonzero(named & (characters[:, 0] == system))
        if len(rows):
            signals = slice(len(layout.band))
            parsed, flags, damaged[rows] = _parse_system(characters, rows, layout)
            values[:, rows, signals] = parsed.transpose(2, 0, 1)
            labels[0, rows, signals] = layout.band
            labels[1, rows, signals] = layout.attribute
            labels[2, rows, signals] = flags
    return values, labels, damaged


def _parse_system(
    characters: Bytes, rows: Ints, layout: RinexLayout
) -> tuple[Floats, Bytes, Bools]:
    """Return values (line, signal, kind), flags (line, signal), and which lines are damaged."""
    end = _NAME_BYTES + FIELD_BYTES * layout.field_count
    text = np.zeros((len(rows), end - _NAME_BYTES + FIELD_BYTES), dtype=np.uint8)
    text[:, :-FIELD_BYTES] = characters[rows, _NAME_BYTES:end]  # Absent types read the blank.
    values, flags, damaged = parse_fields(text.tobytes())
    shape = len(rows), layout.field_count + 1
    signals = values.reshape(shape)[:, layout.fields] / layout.scales
    lock_bits = flags.reshape(shape)[:, layout.fields[:, _PHASE]]
    for kind, rivals in layout.shared:
        owner = np.isnan(signals[:, rivals, _CODE]).argmin(axis=1)
        for rank, signal in enumerate(rivals):
            signals[owner != rank, signal, kind] = np.nan
            if kind == _PHASE:
                lock_bits[owner != rank, signal] = 0
    return (
        signals,
        lock_bits | layout.flags,
        np.asarray(damaged.reshape(shape)[:, layout.fields.ravel()].any(axis=1)),
    )

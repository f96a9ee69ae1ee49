"""Parse many observation fields at once: a number as F14.3, then two flag digits."""

from __future__ import annotations

import re

import numpy as np

from cwls_attitude.gnss.arrays import Bools, Bytes, Floats

FIELD_BYTES = 16
_NUMBER_BYTES = 14
_NOT_A_NUMBER = re.compile(rb"nan|NaN|NAN")  # Some converters write it for a blank.
_SPACES = np.frombuffer(b" " * 8, np.uint64)[0]  # No other byte but zero has only these bits.
_LOCK_BITS = 3  # LOCK_LOST and HALF_CYCLE.

# Each character belongs to a class. A field's classes, read as a number, are its shape: the shape
# tells whether the field is blank, positive, negative or damaged.
_CLASSES = {b" \0": 0, b"0123456789": 1, b".": 2, b"-": 3, b"+": 4}
_OTHER = 5
_CLASS_OF = bytes(
    next((kind for members, kind in _CLASSES.items() if byte in members), _OTHER)
    for byte in range(256)
)
_DIGIT_OF = bytes(byte - ord("0") if byte in b"0123456789" else 0 for byte in range(256))
_SHAPE_WEIGHTS = np.array([*((_OTHER + 1.0) ** np.arange(_NUMBER_BYTES)), 0, 0])
_THOUSANDTHS = np.array([*(10.0 ** np.arange(12, 2, -1)), 0, 100, 10, 1, 0, 0])


def _table(text: bytes, translation: bytes) -> Bytes:
    return np.frombuffer(text.translate(translation), dtype=np.uint8).reshape(-1, FIELD_BYTES)


def _shapes(text: bytes) -> Floats:
    return np.asarray(_table(text, _CLASS_OF).astype(np.float64) @ _SHAPE_WEIGHTS)


def _valid_shapes() -> tuple[Floats, Floats]:
    """Return the sorted shapes of all well-formed fields, and the sign of each."""
    numbers = [sign + b"0" * size + b".000" for sign in (b"", b"+", b"-") for size in range(11)]
    numbers = [b""] + [number for number in numbers if len(number) <= _NUMBER_BYTES]
    shapes = _shapes(b"".join(number.rjust(_NUMBER_BYTES) + b"  " for number in numbers))
    signs = np.array([-1.0 if number.startswith(b"-") else 1.0 for number in numbers])
    return np.sort(shapes), signs[np.argsort(shapes)]


_VALID_SHAPES, _SIGNS = _valid_shapes()


def parse_fields(text: bytes) -> tuple[Floats, Bytes, Bools]:
    """Return each field's value, its loss-of-lock bits, and whether it is damaged.

    A field that is blank, zero or damaged is NaN. A number that is cut short or out of its columns
    counts as damaged.
    """
    halves = np.frombuffer(text, np.uint64).reshape(-1, 2)
    written = ((halves[:, 0] | halves[:, 1]) & ~_SPACES).nonzero()[0]  # Half of a wide file is not.
    values = np.full(len(halves), np.nan)
    bits, damaged = np.zeros(len(halves), np.uint8), np.zeros(len(halves), bool)
    parsed = _parse_written(halves.take(written, axis=0).tobytes())
    values[written], bits[written], damaged[written] = parsed
    return values, bits, damaged


def _parse_written(text: bytes) -> tuple[Floats, Bytes, Bools]:
    shapes = _shapes(text)
    match = np.minimum(np.searchsorted(_VALID_SHAPES, shapes), len(_VALID_SHAPES) - 1)
    damaged = _VALID_SHAPES[match] != shapes
    if damaged.any() and _NOT_A_NUMBER.search(text):
        return _parse_written(_NOT_A_NUMBER.sub(b"   ", text))
    digits = _table(text, _DIGIT_OF)
    values = digits.astype(np.float64) @ _THOUSANDTHS / 1000 * _SIGNS[match]
    values[damaged | (values == 0)] = np.nan
    return values, np.asarray(digits[:, _NUMBER_BYTES] & _LOCK_BITS, np.uint8), damaged

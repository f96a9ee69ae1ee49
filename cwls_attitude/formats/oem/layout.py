"""The fields of a log's body, which are the same in binary and as text."""

from __future__ import annotations

import binascii
import functools
from collections.abc import Callable
from typing import Any

import numpy as np
import numpy.typing as npt

from cwls_attitude.gnss.observations import MAX_SIGNALS

Rows = npt.NDArray[np.void]

_COUNT_BYTES = 4
_UNUSED = "_"


def _flag(field: bytes) -> int:
    return (b"FALSE", b"TRUE").index(field)


# By a type's first letter: NumPy's letter for it, and how its text is read.
_TYPES: dict[str, tuple[str, Callable[[bytes], Any]]] = {
    "u": ("<u", int),
    "f": ("<f", float),
    "x": ("<u", functools.partial(int, base=16)),
    "b": ("<u", _flag),
    "V": ("V", binascii.unhexlify),
}


class LogLayout:
    """A record, written as runs of fields of one type: `u4 prn week; f8 _ toe`.

    A type is a letter and a size in bytes: `u` unsigned, `x` the same but hexadecimal as text,
    `b` true or false, `f` floating point, `V` plain bytes. Fields named `_` are not read.
    A body that does not fit raises ValueError. It may be longer than its records.
    """

    def __init__(self, runs: str) -> None:
        fields = [(name, run.split()[0]) for run in runs.split(";") for name in run.split()[1:]]
        types = [np.dtype(_TYPES[kind[0]][0] + kind[1:]) for _, kind in fields]
        offsets = np.cumsum([0, *(each.itemsize for each in types)]).tolist()
        used = [index for index, (name, _) in enumerate(fields) if name != _UNUSED]
        self._field_count = len(fields)
        self._parsers = {fields[at][0]: (at, _TYPES[fields[at][1][0]][1]) for at in used}
        self._dtype = np.dtype(
            {
                "names": list(self._parsers),
                "formats": [types[at] for at in used],
                "offsets": [offsets[at] for at in used],
                "itemsize": offsets[-1],
            }
        )

    def one(self, body: bytes | list[bytes]) -> dict[str, Any]:
        """Return the fields of a body that is one record."""
        return dict(zip(self._parsers, self._rows(body, 1)[0].item(), strict=True))

    def counted(self, body: bytes | list[bytes]) -> Rows:
        """Return the records of a body that starts with their number."""
        if isinstance(body, list):
            return self._rows(body[1:], int(body[0]))
        return self._rows(body[_COUNT_BYTES:], int(np.frombuffer(body, "<u4", 1)[0]))

    def _rows(self, body: bytes | list[bytes], count: int) -> Rows:
        if not 0 <= count <= MAX_SIGNALS:
            raise ValueError("too many records")
        if isinstance(body, bytes):
            return np.frombuffer(body, self._dtype, count)
        if len(body) < count * self._field_count:
            raise ValueError("too few fields")
        rows = np.zeros(count, self._dtype)
        for name, (at, parse) in self._parsers.items():
            values = list(map(parse, body[at : count * self._field_count : self._field_count]))
            if values and not _fit(values, self._dtype[name]):
                raise ValueError(f"{name} does not fit its field")
            with np.errstate(over="ignore"):
                rows[name] = values
        return rows


def _fit(values: list[Any], dtype: np.dtype[Any]) -> bool:
    if dtype.kind == "V":
        return set(map(len, values)) == {dtype.itemsize}
    return dtype.kind == "f" or bool(min(values) >= 0 and max(values) < 256**dtype.itemsize)

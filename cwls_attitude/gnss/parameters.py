"""Dataclass fields that carry their own manual entry and range, and the check of those."""

from __future__ import annotations

import dataclasses
import math
from dataclasses import dataclass
from typing import Any

from cwls_attitude.gnss.errors import InputError


@dataclass(frozen=True)
class Parameter:
    """A setting's name and default, what it means, its range, and whether it may change live."""

    name: str
    default: Any
    description: str
    limits: tuple[float, float] | None
    live: bool


def parameter(
    default: Any, description: str, limits: tuple[float, float] | None = None, live: bool = False
) -> Any:
    """Declare a dataclass field as a setting. Its type is that of its default."""
    return dataclasses.field(default=default, metadata={"about": (description, limits, live)})


def parameters_of(settings_class: Any) -> list[Parameter]:
    """List the settings that a dataclass declares."""
    return [
        Parameter(field.name, field.default, *field.metadata["about"])
        for field in dataclasses.fields(settings_class)
        if "about" in field.metadata
    ]


def check_parameters(settings: Any, prefix: str = "") -> None:
    """Check a frozen dataclass's settings and give each its declared type, in `__post_init__`.

    Raises InputError, naming the key with `prefix` before it.
    """
    for about in parameters_of(settings):
        value = _checked(about, getattr(settings, about.name), prefix + about.name)
        object.__setattr__(settings, about.name, value)


def is_number(value: object) -> bool:
    """Tell whether a value is a finite integer or float, and not a truth value."""
    return isinstance(value, (int, float)) and not isinstance(value, bool) and math.isfinite(value)


def _checked(about: Parameter, value: Any, key: str) -> Any:
    kind = type(about.default)
    if kind in (int, float):
        return _checked_number(about, value, key)
    if kind is tuple and about.default and is_number(about.default[0]):
        return _checked_numbers(about, value, key)
    if kind is tuple:
        words = value.replace(",", " ").split() if isinstance(value, str) else value
        if not isinstance(words, (list, tuple)) or not all(isinstance(w, str) for w in words):
            raise InputError(f"{key}: expected a list of names, got {value!r}")
        return tuple(words)
    if not isinstance(value, kind):
        expected = "true or false" if kind is bool else "text"
        raise InputError(f"{key}: expected {expected}, got {value!r}")
    return value


def _checked_numbers(about: Parameter, value: Any, key: str) -> tuple[float, ...]:
    given = value.tolist() if hasattr(value, "tolist") else value
    if not isinstance(given, (list, tuple)) or len(given) != len(about.default):
        raise InputError(f"{key}: expected a list of {len(about.default)} numbers, got {value!r}")
    one = dataclasses.replace(about, default=about.default[0])
    return tuple(_checked_number(one, each, key) for each in given)


def _checked_number(about: Parameter, value: Any, key: str) -> float:
    kind = type(about.default)
    if not is_number(value) or kind(value) != value:
        expected = "a whole number" if kind is int else "a number"
        raise InputError(f"{key}: expected {expected}, got {value!r}")
    if about.limits and not about.limits[0] <= value <= about.limits[1]:
        raise InputError(f"{key}: expected {about.limits[0]:g} to {about.limits[1]:g}, got {value}")
    number: float = kind(value)
    return number

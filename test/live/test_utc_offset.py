"""Times between the epochs, from a recording's stamps to GNSS time."""

import numpy as np
import pytest

from cwls_attitude.live.clock.utc_offset import UtcOffset

UTC_NS = 1_700_000_000 * 10**9


def errors_ms(stamp_ns, delay_ms):
    """Map 400 Hz samples for 20 s. `stamp_ns` is the clock's reading, by true nanoseconds."""
    clock, random, errors = UtcOffset(), np.random.default_rng(0), []
    for true_ns in range(0, 20 * 10**9, 2_500_000):
        if true_ns % 10**8 == 0:
            late_ns = round(1e6 * (delay_ms + random.uniform(0, 4)))
            clock.observe(UTC_NS + true_ns, stamp_ns(true_ns) + late_ns)
        mapped_ns = stamp_ns(true_ns) - clock.offset_ns(stamp_ns(true_ns))
        errors.append((mapped_ns - UTC_NS - true_ns) / 1e6)
    return np.array(errors)


def test_stamps_on_utc_are_kept_whatever_the_receivers_delay():
    assert not errors_ms(lambda ns: UTC_NS + ns, 300).any()


@pytest.mark.parametrize("start_ns", [5 * 10**9, UTC_NS + 18 * 10**9, UTC_NS - 10**9])
def test_another_clock_is_followed_smoothly_through_its_drift(start_ns):
    errors = errors_ms(lambda ns: start_ns + ns + ns // 1000, 30)
    assert errors.min() > -34.1 and errors.max() < -29.5
    assert np.abs(np.diff(errors)).max() < 0.03


def test_a_clock_that_is_set_to_utc_is_followed_at_once():
    errors = errors_ms(lambda ns: ns + (UTC_NS if ns >= 10**10 else 10**9), 0)
    assert np.abs(errors).max() < 4.1 and not errors[4000:].any()

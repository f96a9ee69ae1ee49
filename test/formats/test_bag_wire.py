"""The bytes of our messages and the drivers', which users' bags hold for good."""

import struct

import numpy as np
import pytest
from support.glonass_orbits import made_up

from cwls_attitude.estimator.estimator import Estimator
from cwls_attitude.estimator.settings import Settings
from cwls_attitude.formats.topics import messages
from cwls_attitude.gnss.time import GpsTime
from cwls_attitude.sim import Scenario, Simulator

stores = pytest.importorskip("cwls_attitude.formats.bags.stores")
STORE = stores.known_store()

# The start of each type's RIHS01 hash. Ours are rosidl's, and must never change: a bag from Humble
# describes no types. A new field needs a new type. The drivers' come from their own .msg files.
HASHES = {
    "cwls_attitude/msg/Observations": "0c678a650db38f29",
    "cwls_attitude/msg/Ephemeris": "aea3d5dbedd9c03c",
    "cwls_attitude/msg/GlonassEphemeris": "7eecba824c3f66ed",
    "cwls_attitude/msg/Solution": "81381859aff12646",
    "ublox_ubx_msgs/msg/UBXRxmRawx": "56e3bd6f366691e1",
    "ublox_ubx_msgs/msg/UBXRxmSfrbx": "ff68ff3b1629ff50",
    "ublox_msgs/msg/RxmRAWX": "f21d47a926b47b16",
    "ublox_msgs/msg/RxmSFRBX": "1e31bf36fdb49312",
    "septentrio_gnss_driver/msg/MeasEpoch": "d12117a538924aa9",
    "rtcm_msgs/msg/Message": "c1e82657cce63216",
}


@pytest.mark.parametrize("type_name", HASHES)
def test_the_layout_is_the_released_one(type_name):
    store = stores.known_store(type_name.partition("/")[0])
    assert store.hash_rihs01(type_name).startswith(f"RIHS01_{HASHES[type_name]}")


def test_hand_built_observations_mean_what_they_did():
    data = struct.pack("<iII2sHd", 5, 7, 2, b"a", 2300, 12.5)
    data += b"".join(struct.pack("<IB3x", 1, label) for label in (71, 9, 2, 76))
    data += b"".join(struct.pack("<I4xd", 1, value) for value in (2e7, 1e8, -300.0, 44.0))
    data += struct.pack("<IB", 1, 3)
    message = STORE.deserialize_cdr(b"\0\1\0\0" + data, messages.OBSERVATIONS)
    seen = messages.read_observations(message)
    assert messages.stamp_ns_of(message) == 5_000_000_007 and seen.time == GpsTime(2300, 12.5)
    assert [*seen.system, *seen.prn, *seen.band, *seen.attribute, *seen.flags] == [71, 9, 2, 76, 3]
    values = [*seen.pseudorange_m, *seen.phase_cycles, *seen.doppler_hz, *seen.cn0_dbhz]
    assert values == [2e7, 1e8, -300, 44]


def samples(make):
    simulator = Simulator([[0, 0, 0], [1, 0, 0]], Scenario(duration_s=1))
    estimator = Estimator(Settings.for_baseline(1.0))
    for ephemeris in simulator.ephemerides:
        estimator.orbits.add(ephemeris)
    epoch = next(simulator.epochs()).observations
    solution = estimator.process(epoch)
    assert solution.fixed
    header = messages.make_header(make, 1_700_000_000_250_000_000, "antenne_é")
    return {
        messages.OBSERVATIONS: messages.make_observations(make, header, epoch[0]),
        messages.EPHEMERIS: messages.make_ephemeris(make, header, simulator.ephemerides[0]),
        messages.GLONASS_EPHEMERIS: messages.make_ephemeris(
            make, header, made_up(epoch[0].time, 2)
        ),
        messages.SOLUTION: messages.make_solution(make, header, solution, ["rear", "front"]),
        messages.IMU: messages.make_imu(make, header, solution.attitude),
    }


def plain(value):
    if hasattr(value, "get_fields_and_field_types"):
        return [plain(getattr(value, name)) for name in value.get_fields_and_field_types()]
    if hasattr(value, "__msgtype__"):
        return [plain(getattr(value, name)) for name, _ in STORE.fielddefs[value.__msgtype__][1]]
    return value if np.isscalar(value) else [plain(item) for item in value]


def test_rclpy_reads_what_we_write_and_we_read_what_it_writes():
    wire = pytest.importorskip("rclpy.serialization", reason="no ROS 2; tools/test provides one")
    from cwls_attitude.ros import interfaces

    ours = samples(lambda type_name, **fields: STORE.types[type_name](**fields))
    for type_name, theirs in samples(interfaces.make).items():
        written = bytes(STORE.serialize_cdr(ours[type_name], type_name))
        np.testing.assert_equal(
            plain(wire.deserialize_message(written, type(theirs))), plain(theirs)
        )
        read = STORE.deserialize_cdr(wire.serialize_message(theirs), type_name)
        np.testing.assert_equal(plain(read), plain(ours[type_name]))

"""A constellation, and receivers and an IMU on a moving rig, with the truth."""

from cwls_attitude.sim.imu import Imu, imu_samples
from cwls_attitude.sim.motion import MOTIONS, Motion, Pose
from cwls_attitude.sim.scenario import ClockJump, Clocks, Faults, Noise, Outage, Scenario
from cwls_attitude.sim.simulator import SimulatedEpoch, Simulator

__all__ = [
    "MOTIONS",
    "ClockJump",
    "Clocks",
    "Faults",
    "Imu",
    "Motion",
    "Noise",
    "Outage",
    "Pose",
    "Scenario",
    "SimulatedEpoch",
    "Simulator",
    "imu_samples",
]

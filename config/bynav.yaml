# Two Bynav receivers, such as the M10 or M20, read directly. Bynav takes NovAtel's commands.
# devices.yaml explains the entries.
/**:
  ros__parameters:
    antennas: [rear, front]

    # position: the phase centre in the body frame, in metres forward, left and up.
    rear:
      position: [-0.4, 0.0, 0.3]
      device: /dev/serial/by-path/REAR
      baud_rate: 460800
      configure: novatel
    front:
      position: [0.6, 0.0, 0.3]
      device: /dev/serial/by-path/FRONT
      baud_rate: 460800
      configure: novatel

    # An M20 stays at 1 Hz until it has been sent `SET OBSFREQ 5`. It saves that, so configure does
    # not send it. Send it to both receivers once, and then set 5.0 here.
    rate_hz: 1.0

    # Keeps the orbits over a restart, which saves the time that they take to arrive.
    ephemeris_cache: ~/.ros/cwls_attitude/ephemerides.rnx

    # The usual size of pitch and roll, for a car, field robot or boat: see ground_vehicle.yaml.
    # Delete it on anything that flies or tumbles.
    tilt_sigma_deg: 5.0

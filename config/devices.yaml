# Two receivers read directly, with no driver: the launch file starts a receiver_node for each
# device, and `cwls-attitude live` reads them with no ROS. docs/first-heading.md starts from this
# file, and two_antennas.yaml explains the other entries.
/**:
  ros__parameters:
    antennas: [rear, front]

    # device: a serial port, or tcp://HOST:PORT. Prefer the names in /dev/serial/by-id or by-path:
    # ttyACM0 and ttyACM1 may change places at a boot, which turns the heading by 180 degrees.
    # configure: switch the receiver's raw output on, in its RAM only. Without it nothing is sent,
    # and you switch the output on yourself, as docs/receivers.md says.
    # baud_rate: configure finds the port's speed and raises it to this. Without configure, give
    # the speed that the port has. A receiver's own USB ignores it.
    # position: the phase centre in the body frame, in metres forward, left and up.
    rear:
      position: [-0.4, 0.0, 0.3]
      device: /dev/serial/by-path/REAR
      baud_rate: 460800
      configure: true
    front:
      position: [0.6, 0.0, 0.3]
      device: /dev/serial/by-path/FRONT
      baud_rate: 460800
      configure: true

    rate_hz: 5.0  # The rate that configure sets.

    # Keeps the orbits over a restart, which saves the half minute that they take to arrive.
    ephemeris_cache: ~/.ros/cwls_attitude/ephemerides.rnx

    # The usual size of pitch and roll, for a car, field robot or boat: see ground_vehicle.yaml.
    # Delete it on anything that flies or tumbles.
    tilt_sigma_deg: 5.0

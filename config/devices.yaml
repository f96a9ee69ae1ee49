# Receivers read directly, with no driver: the launch file starts a receiver_node for each device.
# UBX, SBF and RTCM 3 are recognised by content. Nothing is sent to the receiver, so switch its raw
# output on beforehand, as docs/receivers.md says. two_antennas.yaml explains the other entries.
/**:
  ros__parameters:
    antennas: [rear, front]

    # device: a serial port, or tcp://HOST:PORT. Prefer the names in /dev/serial/by-id or by-path:
    # ttyACM0 and ttyACM1 may change places at a boot, which turns the heading by 180 degrees.
    # Antennas that name the same SBF device take Main, Aux1 and Aux2, in the order of `antennas`.
    rear:
      position: [-0.4, 0.0, 0.3]
      device: /dev/serial/by-path/REAR
      baud_rate: 460800
    front:
      position: [0.6, 0.0, 0.3]
      device: /dev/serial/by-path/FRONT
      baud_rate: 460800

    # Keeps the orbits over a restart, which saves the half minute that they take to arrive.
    ephemeris_cache: ~/.ros/cwls_attitude/ephemerides.rnx

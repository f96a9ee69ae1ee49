# One dual-antenna Unicore receiver, such as the UM982, read directly: the launch file starts a
# receiver_node for the device. two_antennas.yaml explains the other entries.
/**:
  ros__parameters:
    # Antennas that name the same device take its antennas in this order: main, second.
    antennas: [main, second]

    # position: the phase centre in the body frame, in metres forward, left and up.
    # baud_rate: configure raises the port to this from the factory's 115,200. Both antennas take
    # about 70,000 baud for each Hz.
    # configure: switch the measurements and the orbits on, in the receiver's RAM only.
    main:
      position: [-0.4, 0.0, 0.3]
      device: /dev/serial/by-id/RECEIVER
      baud_rate: 460800
      configure: unicore
    second:
      position: [0.6, 0.0, 0.3]
      device: /dev/serial/by-id/RECEIVER
      baud_rate: 460800

    rate_hz: 5.0  # The rate that configure sets.

    # Keeps the orbits over a restart: the receiver sends each one only when it changes.
    ephemeris_cache: ~/.ros/cwls_attitude/ephemerides.rnx

    # The usual size of pitch and roll, for a car, field robot or boat: see ground_vehicle.yaml.
    # Delete it on anything that flies or tumbles.
    tilt_sigma_deg: 5.0

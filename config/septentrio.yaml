# One dual-antenna Septentrio receiver, such as the mosaic-H, read directly: the launch file starts
# a receiver_node for the device. two_antennas.yaml explains the other entries.
#
# septentrio_gnss_driver publishes no orbits, so its topic alone cannot give a fix. The receiver has
# several ports: the driver may keep one, while this file names another. To take the measurements
# from the driver all the same, set its multi_antenna and publish.measepoch, give both antennas
# `topic: measepoch` in place of device and configure, and name a current nav_file.
/**:
  ros__parameters:
    # Antennas that name the same device take its antennas in this order: Main, Aux1, Aux2.
    antennas: [main, aux]

    # position: the phase centre in the body frame, in metres forward, left and up.
    # device: one of the receiver's serial ports, or tcp://HOST:PORT. If it demands a login, put
    # `machine HOST login USER password PASSWORD` into ~/.netrc.
    # baud_rate: configure raises a COM port to this. USB and TCP ignore it.
    # configure: switch the measurements and the orbits on, on that port and in RAM only.
    main:
      position: [-0.4, 0.0, 0.3]
      device: /dev/serial/by-id/RECEIVER
      baud_rate: 460800
      configure: septentrio
    aux:
      position: [0.6, 0.0, 0.3]
      device: /dev/serial/by-id/RECEIVER

    rate_hz: 5.0  # The rate that configure sets.

    # Keeps the orbits over a restart: the receiver sends each one only when it changes.
    ephemeris_cache: ~/.ros/cwls_attitude/ephemerides.rnx

    # The usual size of pitch and roll, for a car, field robot or boat: see ground_vehicle.yaml.
    # Delete it on anything that flies or tumbles.
    tilt_sigma_deg: 5.0

# One dual-antenna Unicore receiver, such as the UM982, read directly: the launch file starts a
# receiver_node for the device. two_antennas.yaml explains the other entries.
#
# Nothing is sent to the receiver. Send it these commands on the same port, once:
#   OBSVMB 0.2          # The main antenna's measurements, every 0.2 s.
#   OBSVHB 0.2          # The second antenna's, at the same rate.
#   GPSEPHB ONCHANGED   # Orbits. Likewise GALEPHB, BDSEPHB, GLOEPHB and QZSSEPHB.
#   SAVECONFIG
/**:
  ros__parameters:
    # Antennas that name the same device take its antennas in this order: main, second.
    antennas: [main, second]

    # position: the phase centre in the body frame, in metres forward, left and up.
    # baud_rate: that of the receiver's port. Both antennas take about 70,000 baud for each Hz.
    main:
      position: [-0.4, 0.0, 0.3]
      device: /dev/serial/by-id/RECEIVER
      baud_rate: 460800
    second:
      position: [0.6, 0.0, 0.3]
      device: /dev/serial/by-id/RECEIVER
      baud_rate: 460800

    # Keeps the orbits over a restart: the receiver sends each one only when it changes.
    ephemeris_cache: ~/.ros/cwls_attitude/ephemerides.rnx

# Two u-blox timing receivers (NEO-M8T, ZED-F9T) through KumarRobotics' ublox_gps driver.
# For a ZED-F9P, set each topic to its raw_data_stream: see docs/receivers.md.
# two_antennas.yaml explains the other entries.
#
# Run one driver for each receiver, each in its own namespace, with these parameters:
#   publish.rxm.raw: true    # Measurements. Off by default.
#   publish.rxm.sfrb: true   # Orbits. Off by default; one receiver's are enough.
#   rate: 5.0                # Epochs a second: the same on both.
# On a serial port, raise uart1.baudrate too: raw data do not fit through the default 9600.
/**:
  ros__parameters:
    antennas: [rear, front]

    # position: the phase centre in the body frame, in metres forward, left and up.
    rear:
      position: [-0.4, 0.0, 0.3]
      topic: /rear/rxmraw
    front:
      position: [0.6, 0.0, 0.3]
      topic: /front/rxmraw

    # A satellite takes half a minute to send its orbit.
    ephemeris_topic: /rear/rxmsfrb

    # The usual size of pitch and roll, for a car, field robot or boat: see ground_vehicle.yaml.
    # Delete it on anything that flies or tumbles.
    tilt_sigma_deg: 5.0

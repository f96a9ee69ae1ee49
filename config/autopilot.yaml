# ArduPilot or PX4, which take this computer's serial port for a GNSS receiver with a heading.
# Add each antenna's device or topic, as in unicore.yaml; docs/nmea.md has the autopilot's settings.
/**:
  ros__parameters:
    antennas: [rear, front]

    # Measure from the autopilot: the position that is sent is that of the body frame's origin.
    rear: {position: [-0.3, 0.0, 0.1]}
    front: {position: [0.3, 0.0, 0.1]}

    rate_hz: 5.0  # Both autopilots want at least this.
    travel_check: false  # A drone also flies sideways.

    nmea_output: /dev/serial/by-id/AUTOPILOT@115200
    # PX4 takes the accuracy from GST. With VTG it would pair a position with the last velocity.
    nmea_sentences: [HDT, GST, GGA, RMC]
    nmea_coasting: false  # The autopilot has a gyro, and must not take ours for a measurement.

    # The sea level's height above the ellipsoid at your site, as a receiver's own GGA shows it.
    # With 0, the autopilot's altitude above the sea is off by up to 100 m.
    geoid_height_m: 0.0

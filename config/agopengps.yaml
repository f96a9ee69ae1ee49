# A tractor with AgOpenGPS. Add each antenna's device or topic, as in unicore.yaml.
/**:
  ros__parameters:
    # Side by side on the roof, the antennas measure heading and roll.
    antennas: [right, left]

    # Measure from the ground below the middle of the rear axle. That point's position is sent, so
    # in AgOpenGPS set the antenna's height, offset and distance to the pivot, and the dual
    # heading's offset, to 0.
    right: {position: [1.0, -0.7, 3.0]}
    left: {position: [1.0, 0.7, 3.0]}

    # These antennas cannot see the pitch, and each degree of it moves that point 5 cm along the
    # track. The fix counts as RTK only while that share is within 10 cm: on hilly land, add an
    # IMU (imu.yaml) or a third antenna.
    tilt_sigma_deg: 1.5
    rate_hz: 10.0

    nmea_output: udp://127.0.0.1:9999  # Put the address of the computer that runs AgIO here.
    nmea_sentences: [PAOGI]

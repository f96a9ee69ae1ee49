# A boat with Signal K or OpenCPN. Add each antenna's device or topic, as in unicore.yaml.
/**:
  ros__parameters:
    antennas: [aft, fore]

    # Measure from the point whose position the chart is to show.
    aft: {position: [-1.0, 0.0, 2.0]}
    fore: {position: [0.5, 0.0, 2.0]}

    tilt_sigma_deg: 10.0
    travel_check: false  # Wind and tide set a boat sideways.

    # In Signal K or OpenCPN, add an NMEA 0183 connection that listens on this UDP port.
    nmea_output: udp://127.0.0.1:10110
    # XDR is for OpenCPN's dashboard. The roll in it needs an IMU (imu.yaml) or a third antenna.
    nmea_sentences: [HDT, ROT, XDR, ZDA, GGA, VTG, RMC]
    nmea_coasting: false  # Signal K reads only HDT, which cannot mark a heading as coasting.

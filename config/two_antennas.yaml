# Two antennas, one behind the other: heading and pitch. Roll cannot be seen; it is reported as
# level, with a variance that says so. The commented entries show their defaults, and
# docs/node.md lists the rest.
/**:
  ros__parameters:
    antennas: [rear, front]

    # position: the phase centre in the body frame, in metres forward, left and up. Differences
    # in height count. A tape measure will do to start with; `cwls-attitude calibrate` does better.
    rear:
      position: [-0.4, 0.0, 0.3]
      topic: gnss/rear/observations  # With no leading slash, it lies in the node's namespace.
    front:
      position: [0.6, 0.0, 0.3]
      topic: gnss/front/observations

    # How well each position is known, in metres on each axis. The default suits a tape measure: the
    # distances then give way to what the satellites show. calibrate writes what it achieved.
    # position_sigma_m: 0.005

    # On a car, field robot or boat, set this to about 5, the usual size of pitch and roll: see
    # ground_vehicle.yaml. The default allows any attitude.
    # tilt_sigma_deg: 0.0

    # Orbits come from a topic or a list of topics, from a navigation file, or from both. The cache
    # is a file that keeps the topics' over a restart.
    # ephemeris_topic: gnss/ephemeris
    # nav_file: ""
    # ephemeris_cache: ""

    # frame_id: base_link       # The body frame.
    # stamp: measurement        # Or input, the observations' own stamp; or gnss, GNSS time as UTC.
    # publish_tf: false         # Broadcast the attitude on /tf.

    # systems: GECJR            # GPS, Galileo, BeiDou, QZSS, GLONASS.
    # bands: [L1, L2, L5, L6]
    # elevation_mask_deg: 10.0  # Lower satellites are left out.
    # cn0_mask_dbhz: 25.0       # Weaker signals are left out.
    # min_probability: 0.999    # Below this, no attitude is published.

    # Nor is one that places an antenna with a larger sigma than this, in metres. The default lets
    # a good heading through with a weak pitch, so use the covariance in ~/imu.
    # max_baseline_sigma_m: 0.1

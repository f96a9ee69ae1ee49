# Two antennas, one behind the other: heading and pitch. Roll cannot be seen; it is reported as
# level, with a variance that says so. The commented entries show their defaults, and
# docs/node.md lists the rest.
/**:
  ros__parameters:
    antennas: [rear, front]

    # position: the phase centre in the body frame, in metres forward, left and up. The distance
    # between antennas must be right to a few millimetres, and differences in height count.
    rear:
      position: [-0.4, 0.0, 0.3]
      topic: gnss/rear/observations  # With no leading slash, it lies in the node's namespace.
    front:
      position: [0.6, 0.0, 0.3]
      topic: gnss/front/observations

    # Orbits come from a topic or a list of topics, from a navigation file, or from both. The cache
    # is a file that keeps the topics' over a restart.
    # ephemeris_topic: gnss/ephemeris
    # nav_file: ""
    # ephemeris_cache: ""

    # frame_id: base_link       # The body frame.
    # stamp: input              # input: the observations' own stamp. gnss: GNSS time as UTC.
    # publish_tf: false         # Broadcast the attitude on /tf.

    # systems: GECJ             # GPS, Galileo, BeiDou, QZSS.
    # bands: [L1, L2, L5, L6]
    # elevation_mask_deg: 15.0  # Lower satellites are left out.
    # cn0_mask_dbhz: 25.0       # Weaker signals are left out.
    # min_probability: 0.999    # Below this, no attitude is published.

# A car, field robot or boat: a platform that stays about level. two_antennas.yaml explains the
# other entries.
/**:
  ros__parameters:
    antennas: [rear, front]

    # position: the phase centre in the body frame, in metres forward, left and up.
    rear:
      position: [-0.4, 0.0, 0.3]
    front:
      position: [0.6, 0.0, 0.3]

    # The usual size of pitch and roll. Steep candidates then count for less, so a poor sky gives a
    # fix sooner. It also bounds the rotation that two antennas cannot see, which otherwise gives
    # the yaw a sigma of degrees if their line is not level. It does not pull the published angles
    # towards level, and clear measurements overrule it. Leave it at 0 on anything that flies or
    # tumbles.
    tilt_sigma_deg: 5.0

    # Keeps the orbits over a restart, which saves the half minute that they take to arrive.
    ephemeris_cache: ~/.ros/cwls_attitude/ephemerides.rnx

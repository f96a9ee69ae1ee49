# Receivers that run on one oscillator and sample together, or one receiver with several antenna
# inputs that do. Single differences then replace double differences, which is worth about one
# satellite in each system and band. This mode is tested only in simulation. With independent
# receivers, or if in doubt, leave it off. two_antennas.yaml explains the other entries.
/**:
  ros__parameters:
    antennas: [main, aux]
    common_clock: true

    # line_bias_m: the length that cable and receiver add to the antenna's phases; one value serves
    # all bands. Only differences between antennas count, and they must be right to a few
    # millimetres. The value below is an example: `cwls-attitude calibrate` with this file measures
    # yours. Measure again after changing a cable.
    main:
      position: [-0.4, 0.0, 0.3]
      line_bias_m: 0.0
    aux:
      position: [0.6, 0.0, 0.3]
      line_bias_m: 0.042

    # The usual size of pitch and roll, for a car, field robot or boat: see ground_vehicle.yaml.
    # Delete it on anything that flies or tumbles.
    tilt_sigma_deg: 5.0

# One dual-antenna Septentrio receiver, such as the mosaic-H, through septentrio_gnss_driver.
# two_antennas.yaml explains the other entries.
#
# Set in the driver's own settings:
#   multi_antenna: true   # Track the Aux1 antenna too.
#   publish:
#     measepoch: true     # Its rate is that of polling_period.pvt.
#
# For a log or a direct connection, switch on these SBF blocks in the receiver: MeasEpoch at the
# rate you want, and GPSNav, GALNav, BDSNav and QZSNav on change. Meas3 blocks are not read.
/**:
  ros__parameters:
    # Antennas that name the same topic take its antennas in this order: Main, Aux1, Aux2.
    antennas: [main, aux]

    # position: the phase centre in the body frame, in metres forward, left and up.
    main:
      position: [-0.4, 0.0, 0.3]
      topic: measepoch
    aux:
      position: [0.6, 0.0, 0.3]
      topic: measepoch

    # The driver publishes no orbits. Name a current navigation file, or a topic that has them.
    # nav_file: ""
    # ephemeris_topic: gnss/ephemeris

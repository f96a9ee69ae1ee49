# One dual-antenna NovAtel receiver, such as the OEM7720 or PwrPak7D, through novatel_oem7_driver.
# two_antennas.yaml explains the other entries.
#
# Add to the driver's initialisation commands, which already ask for the orbits:
#   LOG RANGEB ONTIME 0.2     # The main antenna's measurements, every 0.2 s.
#   LOG RANGEB_1 ONTIME 0.2   # The second antenna's, at the same rate.
#
# Without the driver, start from unicore.yaml, with `configure: novatel`. For Bynav, see bynav.yaml.
/**:
  ros__parameters:
    # Antennas that name the same topic take its antennas in this order: main, second.
    antennas: [main, second]

    # position: the phase centre in the body frame, in metres forward, left and up.
    main:
      position: [-0.4, 0.0, 0.3]
      topic: /novatel/oem7/oem7raw
    second:
      position: [0.6, 0.0, 0.3]
      topic: /novatel/oem7/oem7raw

    # The same topic brings each orbit when it is new. This keeps them over a restart.
    ephemeris_cache: ~/.ros/cwls_attitude/ephemerides.rnx

    # The usual size of pitch and roll, for a car, field robot or boat: see ground_vehicle.yaml.
    # Delete it on anything that flies or tumbles.
    tilt_sigma_deg: 5.0

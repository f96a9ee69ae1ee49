# Two u-blox receivers (ZED-F9P, F9R or X20P) through the ublox_dgnss driver, 0.7.3 or later.
# two_antennas.yaml explains the other entries.
#
# Run one driver for each receiver, each in its own namespace, with these parameters:
#   DEVICE_FAMILY: X20P               # Or F9R. The default, F9P, does not find an X20P.
#   DEVICE_SERIAL_STRING: ...         # Tells the receivers apart.
#   CFG_MSGOUT_UBX_RXM_RAWX_USB: 1    # Measurements, at every epoch. Off by default.
#   CFG_MSGOUT_UBX_RXM_SFRBX_USB: 1   # Orbits. Off by default; one receiver's are enough.
#   CFG_RATE_MEAS: 200                # Milliseconds between epochs: the same on both.
# Neither receiver needs corrections or the moving-base mode.
/**:
  ros__parameters:
    antennas: [rear, front]

    # position: the phase centre in the body frame, in metres forward, left and up.
    rear:
      position: [-0.4, 0.0, 0.3]
      topic: /rear/ubx_rxm_rawx
    front:
      position: [0.6, 0.0, 0.3]
      topic: /front/ubx_rxm_rawx

    # A satellite takes half a minute to send its orbit.
    ephemeris_topic: /rear/ubx_rxm_sfrbx

    # The usual size of pitch and roll, for a car, field robot or boat: see ground_vehicle.yaml.
    # Delete it on anything that flies or tumbles.
    tilt_sigma_deg: 5.0

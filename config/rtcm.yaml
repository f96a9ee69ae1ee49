# Two receivers of any make that send RTCM 3, each on a topic of type rtcm_msgs/Message.
# two_antennas.yaml explains the other entries.
#
# Switch on in each receiver, at the same rate:
#   MSM7: 1077 (GPS), 1087 (GLONASS), 1097 (Galileo), 1117 (QZSS), 1127 (BeiDou)
# MSM 4, 5 and 6 work too. 4 and 6 have no Doppler, so the velocity that bridges the receivers'
# clock difference then takes two epochs. Switch on in at least one receiver:
#   ephemerides: 1019 (GPS), 1020 (GLONASS), 1046 (Galileo), 1044 (QZSS), 1042 (BeiDou)
/**:
  ros__parameters:
    antennas: [rear, front]

    # position: the phase centre in the body frame, in metres forward, left and up.
    rear:
      position: [-0.4, 0.0, 0.3]
      topic: gnss/rear/rtcm
    front:
      position: [0.6, 0.0, 0.3]
      topic: gnss/front/rtcm

    # If neither receiver sends ephemerides, name a current navigation file or a topic that has
    # them. They also supply the week, which RTCM 3 observations lack.
    # nav_file: ""
    # ephemeris_topic: gnss/ephemeris

    # The usual size of pitch and roll, for a car, field robot or boat: see ground_vehicle.yaml.
    # Delete it on anything that flies or tumbles.
    tilt_sigma_deg: 5.0

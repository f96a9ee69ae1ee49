# Three antennas in a triangle: heading, pitch and roll. Any shape will do, and the wider it is the
# more precise the angles are. two_antennas.yaml explains the other entries.
/**:
  ros__parameters:
    antennas: [rear, front, left]

    # position: the phase centre in the body frame, in metres forward, left and up.
    rear:
      position: [-0.4, -0.2, 0.3]
      topic: gnss/rear/observations
    front:
      position: [0.6, -0.2, 0.3]
      topic: gnss/front/observations
    left:
      position: [0.0, 0.5, 0.35]
      topic: gnss/left/observations

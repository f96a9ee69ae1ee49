# Two antennas and an IMU: all three angles on ~/fused at the IMU's rate, also through outages.
# docs/imu.md explains the set-up. The commented entries show their defaults.
/**:
  ros__parameters:
    antennas: [rear, front]

    # position: the phase centre in the body frame, in metres forward, left and up.
    rear:
      position: [-0.4, 0.0, 0.3]
    front:
      position: [0.6, 0.0, 0.3]

    # A sensor_msgs/Imu at 20 to 400 Hz, in rad/s and m/s^2, with gravity left in. Its orientation
    # is not read. Its stamps must be of the same clock as the observations', to within 0.2 s.
    imu_topic: imu/data_raw

    # The IMU's frame in the body frame: roll, pitch and yaw about fixed axes, as in URDF but in
    # degrees. TF is not read. [0, 0, 90] has the IMU's x axis to the left; [180, 0, 0] is upside
    # down.
    imu_rpy_deg: [0.0, 0.0, 0.0]

    # Factors on the IMU's own x, y and z: 0.0174533 for a gyro in degrees a second, 9.80665 for an
    # acceleration in g, and a negative one for an axis that is reversed.
    # imu_gyro_scale: [1.0, 1.0, 1.0]
    # imu_accel_scale: [1.0, 1.0, 1.0]

    # Without fixes, ~/fused stops when the heading's sigma passes this.
    # max_coasting_sigma_deg: 10.0

    # The most ~/fused messages a second, which spares the processor. 0 gives one for each sample.
    # fused_rate_hz: 0.0

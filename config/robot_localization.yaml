# robot_localization on a wheeled robot, with the heading of cwls_attitude. It is read by
# localization.launch.py, not by the attitude node; docs/navigation.md explains the choices.
#
# Each *_config selects from:  x, y, z,  roll, pitch, yaw,  vx, vy, vz,  their angular rates,
# and ax, ay, az.

# odom -> base_link: smooth, so it takes nothing absolute.
/**/ekf_odom:
  ros__parameters:
    frequency: 30.0
    two_d_mode: true
    world_frame: odom
    base_link_frame: base_link  # The attitude node's frame_id.

    odom0: odometry/wheel
    odom0_config: [false, false, false,
                   false, false, false,
                   true,  true,  false,
                   false, false, true,
                   false, false, false]

# map -> odom: x is east and y is north.
/**/ekf_map:
  ros__parameters:
    frequency: 30.0
    two_d_mode: true
    world_frame: map
    base_link_frame: base_link

    # An attitude arrives after its stamp, so the filter goes back to put it in its place.
    smooth_lagged_data: true
    history_length: 1.0

    odom0: odometry/wheel
    odom0_config: [false, false, false,
                   false, false, false,
                   true,  true,  false,
                   false, false, true,
                   false, false, false]

    odom1: odometry/gps
    odom1_config: [true,  true,  false,
                   false, false, false,
                   false, false, false,
                   false, false, false,
                   false, false, false]

    # Yaw alone. Without two_d_mode, add pitch for two antennas in line, and roll too for three.
    imu0: cwls_attitude/imu
    imu0_config: [false, false, false,
                  false, false, true,
                  false, false, false,
                  false, false, false,
                  false, false, false]
    imu0_differential: false  # Either of these would throw true north away.
    imu0_relative: false
    imu0_queue_size: 10

# The receiver's position, from the launch file's fix_topic, as odometry/gps.
/**/navsat_transform:
  ros__parameters:
    frequency: 30.0
    magnetic_declination_radians: 0.0  # The yaw is from true east already.
    yaw_offset: 0.0
    use_odometry_yaw: true  # That of ekf_map, so the map does not hang on one first heading.
    zero_altitude: true

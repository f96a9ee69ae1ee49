# RTK corrections from an NTRIP caster. This file is for the package ntrip_client, not for the
# attitude node. Add `corrections_topic: rtcm` to the rig's settings, and run a copy of it:
#
#   ros2 run ntrip_client ntrip_ros.py --ros-args --params-file ntrip_client.yaml
/**/ntrip_client:
  ros__parameters:
    host: caster.example.invalid
    port: 2101
    # A physical station nearby. A virtual one needs GGA on the topic nmea, which we do not publish.
    mountpoint: "MOUNTPOINT"

    authenticate: true
    username: "USER"  # In quotes, or one of digits alone is refused as a number.
    password: "PASSWORD"

    rtcm_message_package: rtcm_msgs  # The default needs MAVROS.
    reconnect_attempt_max: 1000000  # By default it ends after ten tries, as in a long dead spot.

"""Static transforms as messages, in bags, and as SciPy computes them."""

import numpy as np
from scipy.spatial.transform import Rotation

TF = "tf2_msgs/msg/TFMessage"
# Parent, child, offset, and roll, pitch and yaw in degrees. The body is not the root.
ROBOT = [
    ("base_footprint", "base_link", (0.0, 0.0, 0.2), (0, 0, 0)),
    ("base_footprint", "mast", (-0.3, 0.1, 0.9), (0, 0, 90)),
    ("mast", "bar", (0.0, 0.0, 0.1), (180, 0, 0)),
    ("bar", "rear_link", (0.0, -0.2, 0.0), (10, 20, 30)),
    ("bar", "front_link", (0.0, 0.8, 0.0), (0, 0, 0)),
    ("mast", "imu_link", (0.1, 0.0, -0.5), (180, 0, 0)),
]
# The same robot, worked out by hand.
TYPED = {"rear": [-0.5, 0.1, 0.8], "front": [0.5, 0.1, 0.8]}
IMU_RPY_DEG, IMU_PLACE_M = [180.0, 0.0, 90.0], [-0.3, 0.2, 0.2]


def quaternion(rpy_deg):
    return Rotation.from_euler("xyz", rpy_deg, degrees=True).as_quat().tolist()


def matrix(offset_m, rpy_deg):
    result = np.eye(4)
    result[:3, :3] = Rotation.from_quat(quaternion(rpy_deg)).as_matrix()
    result[:3, 3] = offset_m
    return result


def tf_message(make, joints):
    """Return a TFMessage. A rotation of four numbers is taken as the quaternion itself."""

    def vector(kind, values):
        return make(f"geometry_msgs/msg/{kind}", **dict(zip("xyzw", map(float, values))))  # noqa: B905

    def stamped(parent, child, offset_m, turn):
        stamp = make("builtin_interfaces/msg/Time", sec=0, nanosec=0)
        return make(
            "geometry_msgs/msg/TransformStamped",
            header=make("std_msgs/msg/Header", stamp=stamp, frame_id=parent),
            child_frame_id=child,
            transform=make(
                "geometry_msgs/msg/Transform",
                translation=vector("Vector3", offset_m),
                rotation=vector("Quaternion", turn if len(turn) == 4 else quaternion(turn)),
            ),
        )

    return make(TF, transforms=[stamped(*joint) for joint in joints])


def copy_with_transforms(source, target, messages, topic="/tf_static", **options):
    """Copy a bag with rosbags alone, and add a message for each list of joints, or raw bytes."""
    from rosbags.rosbag2 import Reader, Writer
    from rosbags.typesys import Stores, get_typestore

    store = get_typestore(Stores.ROS2_JAZZY)
    with Reader(source) as reader, Writer(target, version=8, **options) as writer:
        static = writer.add_connection(topic, TF, typestore=store)
        for number, joints in enumerate(messages):
            if not isinstance(joints, bytes):
                message = tf_message(lambda name, **fields: store.types[name](**fields), joints)
                joints = store.serialize_cdr(message, TF)
            writer.write(static, reader.start_time + number, joints)
        copies = {
            each.id: writer.add_connection(
                each.topic, each.msgtype, msgdef=each.msgdef.data, rihs01=each.digest or "RIHS01_"
            )
            for each in reader.connections
        }
        for connection, time_ns, data in reader.messages():
            writer.write(copies[connection.id], time_ns, data)
    return target

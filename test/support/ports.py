"""A port's bytes as a driver publishes them: cut wherever a read happened to end."""

import heapq

import numpy as np

PORT_BYTES = "std_msgs/msg/UInt8MultiArray"
START_NS = 1_745_161_636 * 10**9
SPAN_NS = 90 * 10**9


def cut(data, rng):
    """Yield pieces of all sizes. The first is empty, as from KumarRobotics' driver."""
    at = 0
    yield b""
    while at < len(data):
        size = rng.randint(1, rng.choice([2, 64, 1000, 4000]))
        yield data[at : at + size]
        at += size


def timed_pieces(logs, rng):
    """Yield the time, topic and bytes of each message. Each topic's log takes `SPAN_NS`."""

    def timed(topic, log):
        done = 0
        for piece in cut(log, rng):
            done += len(piece)
            yield START_NS + SPAN_NS * done // max(len(log), 1), topic, piece

    return heapq.merge(*(timed(*each) for each in logs.items()), key=lambda each: each[0])


def write_bag(path, logs, rng, storage="mcap"):
    """Write a bag with each topic's log, by `rosbags` and ROS's own type alone."""
    from rosbags import rosbag2, typesys

    store = typesys.get_typestore(typesys.Stores.ROS2_HUMBLE)
    layout = store.types["std_msgs/msg/MultiArrayLayout"]([], 0)
    plugin = rosbag2.StoragePlugin[storage.upper()]
    with rosbag2.Writer(path, version=8, storage_plugin=plugin) as writer:
        topics = {each: writer.add_connection(each, PORT_BYTES, typestore=store) for each in logs}
        for time_ns, topic, piece in timed_pieces(logs, rng):
            message = store.types[PORT_BYTES](layout, np.frombuffer(piece, np.uint8))
            writer.write(topics[topic], time_ns, store.serialize_cdr(message, PORT_BYTES))
    return path

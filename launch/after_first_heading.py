"""Usage: after_first_heading.py COMMAND... Waits for a message on `imu`, and becomes the command.

It is a prefix for a ROS node, and goes by that node's name, namespace and remappings meanwhile.
"""

import os
import signal
import sys
import threading

from rclpy.executors import SingleThreadedExecutor
from rclpy.node import Node
from sensor_msgs.msg import Imu

from cwls_attitude.ros.interfaces import best_effort, ros_context

POLL_S = 0.2  # So soon a signal is noticed.


def main(command):
    stop, heard = threading.Event(), []
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: stop.set())
    with ros_context(command) as context:
        node = Node("after_first_heading", context=context, start_parameter_services=False)
        topic = node.create_subscription(Imu, "imu", heard.append, best_effort(1)).topic_name
        node.get_logger().info(f"waiting for the first heading on {topic}")
        executor = SingleThreadedExecutor(context=context)
        executor.add_node(node)
        while not (heard or stop.is_set()):
            executor.spin_once(timeout_sec=POLL_S)
        node.destroy_node()
    if not stop.is_set():
        os.execv(command[0], command)


if __name__ == "__main__":
    main(sys.argv[1:])

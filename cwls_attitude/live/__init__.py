"""What the node and `cwls-attitude live` share, with no ROS: the pipeline, and its health."""

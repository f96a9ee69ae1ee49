"""A receiver on a serial port or TCP: read, configured and given corrections, with no ROS."""

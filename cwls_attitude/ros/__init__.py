"""Nodes, and the only code that imports rclpy."""

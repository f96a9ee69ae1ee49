"""What the header of an IMU table says: its columns, their units, and its clock."""

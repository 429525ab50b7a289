"""The node that lets the calibration drive the arm."""

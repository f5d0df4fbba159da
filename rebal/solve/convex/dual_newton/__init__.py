"""The kernel: a semismooth Newton method on the dual of a separable problem."""

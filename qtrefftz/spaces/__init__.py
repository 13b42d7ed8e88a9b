"""Each kind of space, and the driver that they share."""

"""A MEOLUT software receiver: decodes 406 MHz distress beacons and locates them."""

__version__ = "0.1.0"

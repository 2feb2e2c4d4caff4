"""The checks that a station makes of itself, for `meolut doctor`, the status and the console."""

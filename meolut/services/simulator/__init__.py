"""A simulated sky as a service. It is no part of the receiver."""

"""Pictures of what the station found."""

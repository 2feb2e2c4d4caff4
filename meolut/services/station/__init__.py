"""All the services together, live or in a replay."""

"""The operator's console: an API over the archive, a logbook of what operators did, and one page."""

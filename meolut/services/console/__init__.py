"""The operator's console: a read-only API over the archive, and one page."""

"""The report by which an engineer accepts a station."""

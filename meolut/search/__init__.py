"""From an incident's fixes to a search: one merged track, and the area in which to look later."""

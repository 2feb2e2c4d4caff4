"""Alerts for the mission control centre."""

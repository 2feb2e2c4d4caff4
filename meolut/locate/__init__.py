"""From times and frequencies of arrival to positions."""

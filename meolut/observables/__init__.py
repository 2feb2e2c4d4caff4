"""From a burst's snippets to its times and frequencies of arrival."""

"""From one antenna's stream to snippets: clock, detection and subtraction."""

"""The front end: from one source of samples to snippets."""

"""The locator: from measurements to fixes."""

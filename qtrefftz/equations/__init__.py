"""From what the user has to an `Operator`."""

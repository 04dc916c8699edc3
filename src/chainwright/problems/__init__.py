"""Building a `Problem` from its config entry."""

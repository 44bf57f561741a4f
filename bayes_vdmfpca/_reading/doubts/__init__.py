"""Tables that can be read, but look wrong."""

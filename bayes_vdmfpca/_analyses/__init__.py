"""Second models on what the subjects' readings say, in plain arrays."""

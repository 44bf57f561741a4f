"""From posterior draws to labelled results."""

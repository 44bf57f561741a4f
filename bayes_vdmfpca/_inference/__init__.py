"""From a prepared problem to posterior draws."""

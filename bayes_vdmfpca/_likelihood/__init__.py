"""From records to sufficient statistics, and their likelihood."""

"""From data to posterior draws: pilot fit, priors, likelihood and samplers."""

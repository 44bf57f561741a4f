"""What every part needs: errors, wording, labels, settings, workers and safe writes."""

"""Classes of trajectories: a mixture over what each subject's readings say about its curves."""

"""What all agents' training shares: the run, its loop and the optimiser."""

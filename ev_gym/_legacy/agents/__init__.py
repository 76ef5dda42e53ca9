"""Released modules of `ev_gym.agents`, which finds them here. Their code has moved."""

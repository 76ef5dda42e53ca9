"""The built-in policies by name, and the making of any policy from its text."""

from ev_gym.experiments.policies.loading import make_policy

__all__ = ["make_policy"]

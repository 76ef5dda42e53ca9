"""Tuned settings that a release has fixed."""

FROZEN = frozenset(
    (policy, f"EVStation-{site}{variant}-v0")
    for policy in ("robust-mpc", "forecast-mpc")
    for site in ("Caltech", "JPL")
    for variant in ("", "-Congested", "-Realistic", "-Storage", "-V2G")
)
"""Pairs of a policy and an id. People may have quoted them, so tuning leaves them alone."""

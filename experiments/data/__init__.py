"""What the `data` commands make: a site's draft, and a comparison of synthetic and real days."""

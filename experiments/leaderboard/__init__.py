"""Runs many policies on many tasks, keeps the results, and ranks them with intervals.

A `description` lists `jobs`. The `runner` hands those that are not done to `executors`, in which a
`worker` plays them, and stores `results` with their `provenance`. `ranking` makes a `board` of
these. Its `wording` is the same in all `formats`, on the HTML `page`, and in `publishing`.
"""

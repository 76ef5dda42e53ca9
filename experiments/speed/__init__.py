"""The speed benchmark. Every metric is a ratio of two things that were timed in turns."""

"""`generalist`: one small network for any station with history, which steers valley filling."""

"""The stations of `EVStation-Any-v0`. `docs/transfer.md` gives the ranges that are drawn."""

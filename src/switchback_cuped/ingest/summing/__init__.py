"""Read a table's times, numbers and labels, and sum its rows over short pieces of time."""

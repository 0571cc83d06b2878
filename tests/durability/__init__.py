"""Concurrency, crash, standby, maintenance, limit and damage tests, and the soak run."""

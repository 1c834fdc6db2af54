"""Faults of networks and processes, over running imports, jobs and scorings."""

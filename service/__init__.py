"""The HTTP API, job queue, engine processes, dashboard and command line."""

"""The job queue, its runner and a job's engine process."""

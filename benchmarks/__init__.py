"""Measurements of speed, memory and convergence. See docs/performance.md."""

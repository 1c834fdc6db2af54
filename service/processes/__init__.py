"""Starting child processes and keeping them alive."""

"""The database and the home folder."""

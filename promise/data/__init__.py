"""Users' columns, and the blocks of rows that they become."""

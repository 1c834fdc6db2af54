"""The questions that training asks about the rows, and the shard that answers them."""

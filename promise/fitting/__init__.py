"""A job from its request to its model: encoding, any search, and the training run."""

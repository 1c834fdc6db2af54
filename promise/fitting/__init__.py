"""A job from its request to its model: the pilot, the search for a penalty, and the run."""

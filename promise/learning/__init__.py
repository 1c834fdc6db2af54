"""The model search of a learned job. model_search.py lists its stages, each of which is a file."""

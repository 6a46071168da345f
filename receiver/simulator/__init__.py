"""The pipeline run backwards: from a place or a route to the bytes that a tracking chip would have logged."""

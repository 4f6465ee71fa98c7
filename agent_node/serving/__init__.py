"""The cache's responses: from a file, a neighbour or the origin."""

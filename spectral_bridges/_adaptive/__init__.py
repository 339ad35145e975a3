"""The default method, in order: sample, project, cells, bridges, tree, cut, votes."""

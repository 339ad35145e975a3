"""The default method: sample, project, cells, bridges, tree, cut, votes."""

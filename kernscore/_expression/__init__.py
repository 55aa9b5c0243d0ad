"""What kernels, weights, chains and scores share: nodes, fields, values, algebra and LaTeX."""

"""The expression trees that kernels, weights, chains and scores are built from.

Each such object is a node, also called a part, whose fields may hold other nodes. This package
validates the fields, finds the parameters, and compares, combines and prints the nodes.
"""

from agent_node.cluster import Cluster


def cluster_of(nodes, capacity):
    indices = range(nodes)
    zeros = [[0.0] * (nodes + 1) for _ in indices]
    neighbours = [[other for other in indices if other != node] for node in indices]
    costs = [[1.0] * nodes + [5.0] for _ in indices]
    return Cluster([f"n{node}" for node in indices], [capacity] * nodes, neighbours, costs, zeros, zeros)

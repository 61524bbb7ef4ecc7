"""Counts the connected regions of a set of nodes, such as the droplets of one phase."""

import numpy as np
from numpy.typing import NDArray

from chfdm_cli.arrays import Floats
from chfdm_cli.problem.grid import Grid


def count_regions(grid: Grid, inside: NDArray[np.bool_]) -> Floats:
    """For `inside` as (…, nodes…). Neighbours along an axis touch, also across a periodic edge."""
    from scipy import ndimage  # these are slow to import
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    fields = inside.reshape(-1, *grid.node_shape)
    neighbours = np.zeros((3,) * fields.ndim, dtype=bool)  # none in another field
    neighbours[1] = ndimage.generate_binary_structure(grid.dimension, 1)
    labels, count = ndimage.label(fields, neighbours)

    # Each label is a vertex of a graph, whose edges join those that meet at a periodic edge.
    pairs = np.empty((2, 0), dtype=np.int64)
    for index, axis in grid.indexed_axes:
        if axis.boundary.wraps:
            ends = np.stack([labels.take(0, index).ravel(), labels.take(-1, index).ravel()])
            pairs = np.hstack([pairs, ends[:, ends.all(axis=0)]])
    graph = coo_array((np.ones(pairs.shape[1]), pairs), shape=(count + 1, count + 1))
    _, region_of_label = connected_components(graph, directed=False)

    field_of_label = np.zeros(count + 1, dtype=np.int64)
    field_of_label[labels.reshape(len(fields), -1)] = np.arange(len(fields))[:, None]
    _, one_label_each = np.unique(region_of_label[1:], return_index=True)  # 0 labels the outside
    counts = np.bincount(field_of_label[1:][one_label_each], minlength=len(fields))
    return counts.reshape(inside.shape[: -grid.dimension]).astype(np.float64)

"""Finds the attributes of the records in a parsed batch."""

from collections.abc import Sequence

import numpy as np

from streamq._kernels.otlp_schema import GIVEN_NAMES
from streamq._kernels.trees import fields_of_owners
from streamq.arrays import Ints
from streamq.config import otlp
from streamq.ingest.assignments import prefix_of
from streamq.ingest.otlp.batches import Batches
from streamq.ingest.trees import PathMatcher


class FieldSelection:
    """The paths that must be looked for, to give the fields `names`."""

    def __init__(self, names: Sequence[str], arm: str) -> None:
        self.names, self.arm = names, arm
        paths = [path for name in names for path in otlp.attributes_behind(name)]
        paths += GIVEN_NAMES
        self.paths = {path: index for index, path in enumerate(dict.fromkeys(paths))}
        prefix = None if arm == otlp.ARM else prefix_of(arm)
        self.matcher = PathMatcher(list(self.paths), prefix, GIVEN_NAMES)


class Attributes:
    """An attribute is the record's own, or else its scope's, or else its resource's.

    An owner is whatever has attributes: a resource, a scope, a record or a span's event. A node of
    -1 stands for a missing attribute.
    """

    def __init__(self, selection: FieldSelection, batches: Batches) -> None:
        self.batches, self.nodes, self._paths = batches, batches.nodes, selection.paths
        self.matches = states, owners, _ = selection.matcher.match(batches.nodes)
        field_of, count = selection.matcher.field_of, len(selection.paths)
        self._found = fields_of_owners(batches.nodes.tree, states, owners, field_of, count)
        self._is_seen: list[bool] = (self._found.max(axis=1, initial=-1) >= 0).tolist()

    def __contains__(self, path: str) -> bool:
        """Whether any owner has the attribute."""
        return self._is_seen[self._paths[path]]

    def find(self, *paths: str) -> Ints:
        """For each record, the node of the first of `paths` that it has or inherits."""
        nodes = np.full(len(self.batches.records), -1)
        for path in reversed(paths):
            if path in self:
                found = self._found[self._paths[path]].take(self.batches.records)
                nodes = np.where(found >= 0, found, nodes)
        return nodes

    def find_own(self, *paths: str) -> Ints:
        """For each owner, the node of the first of `paths` that it has without inheriting it."""
        nodes = np.full(len(self.batches.owners), -1)
        for path in reversed(paths):
            found = self._found[self._paths[path]]
            is_own = (found >= 0) & (self.matches.owners[found] == self.batches.owners)
            nodes = np.where(is_own, found, nodes)
        return nodes

"""The dimensions of the results that have a model's labels: components, groups and the like."""

import itertools
from collections.abc import Mapping, Sequence

from ...estimators.measures import Asked, by_component
from ...estimators.measures.table import CANDIDATE, COMPONENT, DRIVER, LINE, TREATY, parts_of_name
from .contents import Labelling, Manifest, Outcome


class LabelDimensions:
    """Each has the labels of all cells, in the order in which they first appear."""

    def __init__(self, manifest: Manifest, asked: Asked, done: Mapping[int, Outcome]) -> None:
        self._manifest, self._done = manifest, done
        self._columns: dict[tuple[str, int], list[int]] = {}
        labellings = manifest.labellings or (Labelling(),)
        self.groupings: list[str] = []
        """Those that contributions go by, with "" for the components themselves."""
        if by_component(asked):
            self.groupings = list(positions(*(list(own.groupings) or [""] for own in labellings)))
        dimensions = [key for key in self.groupings if key]
        dimensions += [CANDIDATE] * ("incremental_shortfall" in asked)
        has_design_points = any(outcome.reliability for outcome in done.values())
        dimensions += [DRIVER] * ("tail_scenario" in asked or has_design_points)
        estimated = {parts_of_name(name)[1] for own in done.values() for name in own.estimates}
        dimensions += [by for by in (LINE, TREATY) if by in estimated]
        lists = {by: [_labels(own, by) for own in labellings] for by in dimensions}
        if "" in self.groupings:
            named = dict.fromkeys(outcome.components for outcome in done.values())
            lists = {COMPONENT: [*manifest.components, *named, *lists.pop(COMPONENT, [])]} | lists
        self.labels = {by: positions(*each) for by, each in lists.items()}

    def columns(self, by: str, cell: int) -> list[int]:
        """Where the labels of a finished cell lie along a dimension."""
        manifest, labelling = self._manifest, self._manifest.labelling(cell)
        if by == COMPONENT and not labelling.groupings:
            own = self._done[cell].components or manifest.components[manifest.cell_components[cell]]
        else:
            own = _labels(labelling, by)
        if (key := (by, id(own))) not in self._columns:  # a long list is looked up only once
            self._columns[key] = [self.labels[by][label] for label in own]
        return self._columns[key]


def positions(*lists: Sequence[str]) -> dict[str, int]:
    return {name: k for k, name in enumerate(dict.fromkeys(itertools.chain(*lists)))}


def _labels(labelling: Labelling, by: str) -> tuple[str, ...]:
    if by in labelling.groupings:
        return labelling.groupings[by].labels
    books = {DRIVER: labelling.drivers, CANDIDATE: labelling.candidates}
    return (books | {LINE: labelling.lines, TREATY: labelling.treaties}).get(by, ())

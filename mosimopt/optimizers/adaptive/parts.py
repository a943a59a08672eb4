"""The parts of the method that the ablation benchmark switches off."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Parts:
    """Every part is on in the public optimizer."""

    #: Let the models' error grow with the distance behind the front.
    remoteness: bool = True
    #: Choose each new point among several, by what it would teach.
    screening: bool = True
    #: Sample the whole space and its isolated good points, and follow up surprises.
    exploration: bool = True
    #: Mutate the archive without the models, more so where they predict poorly.
    mutation: bool = True
    #: Share random streams between points where the problem allows it.
    common_streams: bool = True
    #: Rehearse the answer, and drop ends of the front that may be illusions.
    scrutiny: bool = True
    #: Correct the reported values by fresh replications.
    confirmation: bool = True

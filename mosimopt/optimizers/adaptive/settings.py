"""The parts of the method that the ablation benchmark switches off."""

from dataclasses import dataclass
from types import SimpleNamespace

S = SimpleNamespace(
    length=0.3,
    length_sd=1.0,
    step=0.25,
    ard=1.5,
    tol_lo=0.4,
    tol_hi=4.0,
    explore=0.06,
    scout=0.06,
    nugget=-5.0,
    rank_tol=0.02,
    kappa=0.5,
    kfinal=0.5,
    gens=4,
    nbasis=160,
    ntune=450,
    mtune=80,
    steps=10,
    fresh=0.08,
    rehearse=0.04,
    cone=0.015,
    optim=1.5,
    tries=10,
    slots=60,
    ndir=4,
    nspl=70,
    rounding=0.4,
    alpha=-2.5,
    dirlen=1.0,
    usual=1.3,
    zz=1.0,
    modes=(6, 3, 0, 1),
    small=0.03,
    group=12,
    mutate=2.0,
    stretch=0.1,
    hope=0.12,
    sources=(0.55, 0.2, 0.25),
    hair=2.5,
    price=5,
    log=None,
    dbg=0,
)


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

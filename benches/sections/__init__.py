"""The parts of `make bench`, in the order in which they run."""

from ..suite import Section
from .analytics import analytics
from .build import build
from .clients import clients
from .cluster import cluster
from .clutter import clutter
from .filtered import filtered
from .fleet import fleet
from .forms import forms
from .functions import pairs, reverse
from .gist_classes import boxes, cubes, globe
from .hard import hard
from .insert import insert
from .join import join
from .nearest import covering, grown, nearest, sphere
from .scale import scale
from .shapes import postgis, shapes
from .spellings import spellings
from .statement import statement
from .upkeep import upkeep
from .window import window

SECTIONS: list[Section] = [
    nearest,
    grown,
    covering,
    sphere,
    window,
    forms,
    shapes,
    postgis,
    globe,
    boxes,
    cubes,
    spellings,
    statement,
    join,
    analytics,
    reverse,
    pairs,
    filtered,
    clutter,
    build,
    insert,
    clients,
    hard,
    fleet,
    cluster,
    upkeep,
    scale,
]

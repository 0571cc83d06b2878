"""The parts of `make bench`, in the order in which they run."""

from ..suite import Section
from .build import build
from .clients import clients
from .clutter import clutter
from .filtered import filtered
from .forms import forms
from .functions import pairs, reverse
from .hard import hard
from .insert import insert
from .join import join
from .nearest import covering, grown, nearest, sphere
from .scale import scale
from .shapes import postgis, shapes
from .spellings import spellings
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
    spellings,
    join,
    reverse,
    pairs,
    filtered,
    clutter,
    build,
    insert,
    clients,
    hard,
    scale,
]

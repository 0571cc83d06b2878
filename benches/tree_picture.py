"""Draws docs/images/tree.png, the index over the places: `python -m benches.tree_picture`."""

from matplotlib.collections import PatchCollection
from matplotlib.figure import Figure as Canvas
from matplotlib.patches import Rectangle

from harness import ROOT

from . import datasets, plots, probing
from .lab import open_lab

# The corners of each panel, in degrees.
VIEWS = {"World": ((-180, 180), (-58, 80)), "Europe": ((-11, 30), (35, 60))}
NODES = """SELECT level, (bounds[1])[0], (bounds[1])[1], width(bounds), height(bounds)
           FROM rtree_nodes(%s) WHERE bounds IS NOT NULL"""


def main() -> None:
    with open_lab() as lab:
        table = datasets.places(lab)
        points = probing.coordinates(lab, table)
        nodes = lab.db.execute(NODES, [lab.index(table, "rtree").name]).fetchall()
    root_level = max(level for level, *_ in nodes)
    canvas = Canvas((12, 3.4), layout="constrained")
    widths = [(x[1] - x[0]) / (y[1] - y[0]) for x, y in VIEWS.values()]
    panels = canvas.subplots(1, len(VIEWS), width_ratios=widths)
    for (title, (xlim, ylim)), panel in zip(VIEWS.items(), panels, strict=True):
        panel.plot(*points.T, ",", color="0.6", zorder=0)
        for level in range(root_level):
            boxes = [Rectangle((x, y), w, h) for at, x, y, w, h in nodes if at == level]
            colour, width = ("C3", 1.2) if level else ("C0", 0.5)
            panel.add_collection(PatchCollection(boxes, fc="none", ec=colour, lw=width))
        panel.set(title=title, xlim=xlim, ylim=ylim, xticks=[], yticks=[], aspect="equal")
    canvas.supxlabel("Leaves in blue, inner pages in red. Places: GeoNames, CC BY 4.0", fontsize=9)
    plots.save(canvas, ROOT / "docs/images/tree.png")


if __name__ == "__main__":
    main()

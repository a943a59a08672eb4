"""Reading back what a plot drew."""

import io
from xml.etree import ElementTree

import matplotlib as mpl
from matplotlib.figure import Figure


def new_axes():
    return Figure(figsize=(6.4, 4.2)).subplots()


def marked(ax, gid):
    return [artist for artist in ax.get_children() if artist.get_gid() == gid]


def points(ax, gid, number=0):
    return marked(ax, gid)[number].get_xydata()


def legend_of(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def rendered(ax):
    """Return the strings that a reader sees. A formula would arrive glyph by glyph."""
    svg = io.StringIO()
    with mpl.rc_context({"svg.fonttype": "none"}):
        ax.figure.savefig(svg, format="svg")
    texts = ElementTree.fromstring(svg.getvalue()).iter("{http://www.w3.org/2000/svg}text")
    return [(text.text or "").lstrip("\N{ZERO WIDTH SPACE}") for text in texts]

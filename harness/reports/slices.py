"""A page that shows a two-dimensional slice of an explicit MPC's regions, and its law there."""

import html
from collections.abc import Sequence

import numpy as np

from plantloop.controllers.mpc.partition import Partition
from plantloop.errors import InputError
from plantloop.linear import Floats

_PIXELS = 121


def render(partition: Partition, axes: Sequence[int], at: Floats, inputs: Sequence[str]) -> str:
    """The regions, and beside them the move of each input."""
    from plotly import colors, graph_objects, subplots

    cut = list(partition.slice(axes, at))
    if not cut:
        raise InputError("the MPC's limits cannot be met anywhere in this slice")
    names = [html.escape(name) for name in partition.parameters]
    titles = [
        f"{len(cut)} of {len(partition.regions)} regions",
        *(f"move of {html.escape(n)}" for n in inputs),
    ]
    figure = subplots.make_subplots(
        len(titles), 1, subplot_titles=titles, vertical_spacing=0.25 / len(titles)
    )
    palette = colors.qualitative.Set3
    for i, (number, corners) in enumerate(cut):
        x, y = np.vstack((corners, corners[0]))[:, list(axes)].T
        outline = {
            "x": x,
            "y": y,
            "mode": "lines",
            "line": {"color": "#5b6675", "width": 0.7},
            "showlegend": False,
        }
        fill = {"fill": "toself", "fillcolor": palette[i % len(palette)], "name": f"region {number + 1}"}
        figure.add_trace(graph_objects.Scatter(**outline, **fill), 1, 1)

    xs, ys = (np.linspace(low, high, _PIXELS) for low, high in partition.domain.T[list(axes)])
    moves = np.full((len(inputs), _PIXELS, _PIXELS), np.nan)
    values, region = at.copy(), None
    for row, column in np.ndindex(_PIXELS, _PIXELS):
        values[list(axes)] = xs[column], ys[row]
        if (region := partition.locate(point := partition.scaled(values), region or 0)) is not None:
            moves[:, row, column] = partition.regions[region].law @ point
    for row, move in enumerate(moves, 2):
        low, high = figure.get_subplot(row, 1).yaxis.domain
        bar = {"y": (low + high) / 2, "len": high - low}
        heat = graph_objects.Heatmap(x=xs, y=ys, z=move, colorscale="RdBu_r", zmid=0, colorbar=bar, name="")
        figure.add_trace(heat, row, 1)

    held = [f"{name} = {at[i]:.6g}" for i, name in enumerate(names) if i not in axes]
    lines = "<br>".join(", ".join(held[i : i + 4]) for i in range(0, len(held), 4))
    figure.update_xaxes(title=names[axes[0]], range=xs[[0, -1]], matches="x")
    figure.update_yaxes(title=names[axes[1]], range=ys[[0, -1]], matches="y")
    figure.update_layout(
        title={"text": f"At {lines}", "font": {"size": 13}, "y": 1, "yanchor": "top", "pad": {"t": 24}},
        template="plotly_white",
        font={"family": "system-ui, sans-serif"},
        margin={"t": 70 + 5 * len(held)},
        width=900,
        height=120 + 480 * len(titles),
    )
    return str(figure.to_html(config={"displaylogo": False}))

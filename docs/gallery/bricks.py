"""What the jobs of the gallery share: a mesh of bricks for CalculiX, and a picture of a field."""

import itertools
import subprocess
from collections.abc import Callable
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import meshio
import numpy as np
from mpl_toolkits.mplot3d.art3d import Poly3DCollection

#: From x, y and z to whether that place belongs to something.
Region = Callable[[float, float, float], bool]
_CORNERS = [(x, y, z) for z in (0, 1) for x, y in ((0, 0), (1, 0), (1, 1), (0, 1))]


def export(
    job: str,
    kind: str,
    edges: list[Any],
    elements: dict[str, Region],
    nodes: dict[str, Region],
    rest: str,
) -> None:
    """Fills a grid with bricks, each in the first of these element sets that holds its centre. Then
    adds the node sets and the `rest` of the deck, and runs CalculiX."""
    numbers: dict[tuple[int, ...], int] = {}
    lines = []

    def place(index: Any) -> list[float]:
        return [
            round(float(np.interp(k, range(len(own)), own)), 12)
            for k, own in zip(index, edges, strict=True)
        ]

    for number, cell in enumerate(itertools.product(*(range(len(own) - 1) for own in edges)), 1):
        if name := next(
            (k for k, inside in elements.items() if inside(*place(np.add(cell, 0.5)))), ""
        ):
            own = [numbers.setdefault(tuple(np.add(cell, at)), len(numbers) + 1) for at in _CORNERS]
            lines += [f"*ELEMENT, TYPE={kind}, ELSET={name}", ", ".join(map(str, [number, *own]))]
    places = {number: place(index) for index, number in numbers.items()}
    lines = [
        "*NODE, NSET=NALL",
        *(f"{k}, {x}, {y}, {z}" for k, (x, y, z) in places.items()),
        *lines,
    ]
    for name, inside in nodes.items():
        lines += [f"*NSET, NSET={name}", *(str(k) for k, at in places.items() if inside(*at))]
    Path(f"{job}.inp").write_text("\n".join([*lines, rest]))
    subprocess.run(["ccx", job], check=True, capture_output=True)


def draw(path: str, step: int, label: str, magnified: float = 0.0) -> tuple[Any, Any]:
    """Reads a field back, and draws it at one time. Returns the figure and the values."""
    with meshio.xdmf.TimeSeriesReader(path) as reader:
        places, (cells,) = reader.read_points_cells()
        (values,) = reader.read_data(step)[1].values()
    sides = [(0, 1, 2, 3), (4, 5, 6, 7), (0, 1, 5, 4), (1, 2, 6, 5), (2, 3, 7, 6), (3, 0, 4, 7)]
    faces = cells.data[:, sides if cells.type == "hexahedron" else sides[:1]].reshape(-1, 4)
    _, first, counts = np.unique(np.sort(faces), axis=0, return_index=True, return_counts=True)
    faces, sizes = (
        faces[first[counts == 1]],
        np.linalg.norm(values.reshape(len(places), -1), axis=1),
    )
    places = places + magnified * values if magnified else places
    figure, ax = plt.subplots(figsize=(7, 4), layout="constrained", subplot_kw={"projection": "3d"})
    skin = Poly3DCollection(
        places[faces],
        array=sizes[faces].mean(axis=1),
        cmap="inferno",
        edgecolor="0.5",
        linewidth=0.2,
    )
    ax.add_collection3d(skin)
    ax.auto_scale_xyz(*places.T)
    ax.set_box_aspect(np.ptp(places, axis=0), zoom=1.1)
    ax.set_axis_off()
    figure.colorbar(skin, label=label, shrink=0.7)
    return figure, values

"""Decks of steel parts, and what CalculiX itself makes of them."""

import itertools
import re
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest

needs_ccx = pytest.mark.skipif(not shutil.which("ccx"), reason="needs CalculiX")

_CORNERS, _EDGES = [(0, 0), (2, 0), (2, 2), (0, 2)], [(1, 0), (2, 1), (1, 2), (0, 1)]
_LINEAR = [(x, y, z) for z in (0, 2) for x, y in _CORNERS]
_QUADRATIC = _LINEAR + [
    (x, y, z) for points, z in ((_EDGES, 0), (_EDGES, 2), (_CORNERS, 1)) for x, y in points
]

_STEEL = [
    *("*MATERIAL,NAME=STEEL", "*ELASTIC", "2.1e11,0.3", "*DENSITY", "7850"),
    *("*CONDUCTIVITY", "50.", "*SPECIFIC HEAT", "460."),
]
_NUMBER = r" +(-?\d\.\d+E[-+]\d+)"


class Part:
    """Its `lines` are the deck before the first step."""

    def __init__(self, lines):
        self.lines = lines

    def _run(self, job, *steps):
        lines = [line for step in steps for line in ("*STEP,INC=2000", *step, "*END STEP")]
        Path(f"{job}.inp").write_text("\n".join([*self.lines, *lines, ""]))
        subprocess.run(["ccx", job], check=True, capture_output=True)
        return Path(f"{job}.dat").read_text()

    def export(self, *more):
        self._run("job", ["*FREQUENCY,SOLVER=MATRIXSTORAGE", *more])
        return "job.sti"

    def export_heat(self, times, *more):
        self._run("job", ["*HEAT TRANSFER,SOLVER=MATRIXSTORAGE", times, *more])
        return "job.con"

    def frequencies(self, count):
        """In hertz, with the rigid-body modes."""
        table = self._run("modes", ["*FREQUENCY", str(count)]).split("P A R T I C I P A T I O N")[0]
        return np.array(re.findall(r"(?m)^ +\d+ +\S+ +\S+ +(\S+) +\S+$", table), float)

    def deflection(self, *loads):
        """The mean over the set TIP, in the three directions."""
        printed = self._run("static", ["*STATIC", *loads, "*NODE PRINT,NSET=TIP", "U"])
        return np.array(re.findall(rf"(?m)^ +\d+{_NUMBER * 3}", printed), float).mean(axis=0)

    def temperature(self, *loads):
        step = ["*HEAT TRANSFER,STEADY STATE", *loads, "*NODE PRINT,NSET=TIP", "NT"]
        return np.array(re.findall(rf"(?m)^ +\d+{_NUMBER}", self._run("heat", step)), float).mean()

    def harmonic(self, modes, ratio, band, *loads):
        """Frequencies in hertz, and at each the mean over TIP, from so many modes."""
        dynamics = ["*STEADY STATE DYNAMICS", "{},{},4".format(*band), "*MODAL DAMPING"]
        printed = self._run(
            "harmonic",
            ["*FREQUENCY,STORAGE=YES", str(modes), *loads],
            [*dynamics, f"1,{modes},{ratio}", *loads, "*NODE PRINT,NSET=TIP", "U"],
        )
        parts = re.split(r"displacements \(vx,vy,vz\) for set TIP and time +(\S+)", printed)[1:]
        rows = [
            re.findall(rf"(?m)^ +\d+{_NUMBER * 3}", part.split("\n\n")[1]) for part in parts[1::2]
        ]
        means = np.array(rows, float).mean(axis=1)
        return np.array(parts[::4], float), means[::2] + 1j * means[1::2]


def _listed(*rows):
    return [",".join(f"{value:.12g}" for value in row) for row in rows]


def strip(element, count=8, radius=0.0, turn=0.0):
    """Of plane elements or shells, 0.2 by 0.03, held at its first end. It is turned about its
    length by that angle, and the nodes of its other end are the set TIP."""
    corners = _CORNERS + _EDGES if "8" in element else _CORNERS
    numbers = {}
    cells = [
        [k + 1, *(numbers.setdefault((2 * k + a, b), len(numbers) + 1) for a, b in corners)]
        for k in range(count)
    ]
    across = 0.015 * np.array([np.cos(turn), np.sin(turn)])
    places = ([k, radius + 0.1 * a / count, *(b * across)] for (a, b), k in numbers.items())
    shell = element[0] == "S"
    lines = ["*NODE,NSET=NALL", *_listed(*places), f"*ELEMENT,TYPE={element},ELSET=EALL"]
    lines += _listed(*cells)
    for name, end in (("ROOT", 0), ("TIP", 2 * count)):
        lines += [f"*NSET,NSET={name}", *(str(k) for (a, _), k in numbers.items() if a == end)]
    lines += ["*BOUNDARY", f"ROOT,1,{6 if shell else 2}", *_STEEL]
    section = f"*{'SHELL' if shell else 'SOLID'} SECTION,ELSET=EALL,MATERIAL=STEEL"
    return Part([*lines, section, "0.005"])


def beam(element, shape, sizes, tip=(0.3, 0, 0), first_axis="0.,1.,0."):
    """Clamped at the origin. Its last node is the set TIP."""
    step = 2 if element.startswith("B32") else 1
    last = 20 * step + 1
    places = ([k, *(np.array(tip) * (k - 1) / (last - 1))] for k in range(1, last + 1))
    cells = ([k + 1, *range(step * k + 1, step * k + step + 2)] for k in range(20))
    lines = ["*NODE", *_listed(*places), f"*ELEMENT,TYPE={element},ELSET=EALL", *_listed(*cells)]
    lines += ["*NSET,NSET=TIP", str(last), "*BOUNDARY", "1,1,6", *_STEEL]
    section = f"*BEAM SECTION,ELSET=EALL,MATERIAL=STEEL,SECTION={shape}"
    return Part([*lines, section, sizes, first_axis])


class Block(Part):
    """Of bricks. Nodes are named by half cells, so (2, 0, 0) is one cell along."""

    def __init__(self, element, cells, size, clamped=False, skin=0.0):
        self._numbers = {}
        offsets = _QUADRATIC if element.startswith("C3D20") else _LINEAR
        origins = list(itertools.product(*(range(0, 2 * count, 2) for count in cells)))
        lines = [f"*ELEMENT,TYPE={element},ELSET=SOLID"]
        for number, origin in enumerate(origins, 1):
            row = [str(number), *(str(self.node(*np.add(origin, at))) for at in offsets)]
            lines += [",".join(row[:16]) + "," * (len(row) > 16), ",".join(row[16:])]
        if skin:
            lines.append("*ELEMENT,TYPE=S8,ELSET=SKIN")
            for number, (x, y) in enumerate(sorted({o[:2] for o in origins}), len(origins) + 1):
                top = (self.node(x + a, y + b, 2 * cells[2]) for a, b in _CORNERS + _EDGES)
                lines.append(",".join(map(str, [number, *top])))
        steps = np.divide(size, cells) / 2
        places = [
            f"{k},{','.join(f'{v:.12g}' for v in at * steps)}" for at, k in self._numbers.items()
        ]
        lines = ["*NODE,NSET=NALL", *places, *filter(None, lines)]
        for name, end in (("ROOT", 0), ("TIP", 2 * cells[0])):
            lines += [f"*NSET,NSET={name}"]
            lines += [str(k) for at, k in self._numbers.items() if at[0] == end]
        if clamped:
            axis = 2 if skin else 0
            lines += ["*BOUNDARY", *(f"{k},1,3" for at, k in self._numbers.items() if not at[axis])]
        lines += [*_STEEL, "*SOLID SECTION,ELSET=SOLID,MATERIAL=STEEL"]
        super().__init__(
            lines + ["*SHELL SECTION,ELSET=SKIN,MATERIAL=STEEL", str(skin)] * bool(skin)
        )

    def node(self, *at):
        return self._numbers.setdefault(tuple(map(int, at)), len(self._numbers) + 1)


#: The corners of the elements that fill a cell, and the edges of each, in CalculiX's order.
_FILLINGS = {
    "brick": ([range(8)], "01 12 23 30 45 56 67 74 04 15 26 37"),
    "wedge": ([(0, 1, 2, 4, 5, 6), (0, 2, 3, 4, 6, 7)], "01 12 20 34 45 53 03 14 25"),
    "tet": (
        [(0, 1, 2, 6), (0, 2, 3, 6), (0, 3, 7, 6), (0, 7, 4, 6), (0, 4, 5, 6), (0, 5, 1, 6)],
        "01 12 20 03 13 23",
    ),
    "quad": ([range(4)], "01 12 23 30"),
    "triangle": ([(0, 1, 2), (0, 2, 3)], "01 12 20"),
}
_KINDS = {
    "C3D": {4: "tet", 10: "tet", 6: "wedge", 15: "wedge", 8: "brick", 20: "brick"},
    "S": {3: "triangle", 6: "triangle", 4: "quad", 8: "quad"},
}


class Graded(Part):
    """A tapered bar or shell of steel, whose cells grow along it. It has the node sets ROOT, TIP
    and TOP, the element set HALF of the cells nearer the tip, and the surfaces UP and END."""

    def __init__(self, element, *more, cells=(5, 2, 2), size=(0.1, 0.04, 0.02), taper=0.3):
        start, count = re.match(r"(C3D|S)(\d+)", element).groups()
        (fillings, edges), self.shell = _FILLINGS[_KINDS[start][int(count)]], start == "S"
        cells, numbers, self.elements = (*cells[:2], 1 if self.shell else cells[2]), {}, []
        for origin in itertools.product(*(range(0, 2 * k, 2) for k in cells)):
            for filling in fillings:
                at = [np.add(origin, _LINEAR[k]) for k in filling]
                at += [(at[int(a)] + at[int(b)]) // 2 for a, b in edges.split()]
                own = [numbers.setdefault(tuple(p), len(numbers) + 1) for p in at[: int(count)]]
                self.elements.append(own)
        self.grid = np.array(list(numbers))
        x, y, z = self.grid.T / (2 * np.array(cells))[:, None]
        x = np.interp(x, edges := np.linspace(0, 1, cells[0] + 1), (edges + edges**3) / 2)
        self.places = size * np.c_[x, y * (1 - taper * x), z]
        rows = _listed(*([k, *own] for k, own in enumerate(self.elements, 1)))
        lines = ["*NODE,NSET=NALL", *_listed(*([k, *p] for k, p in enumerate(self.places, 1)))]
        lines += [f"*ELEMENT,TYPE={element},ELSET=EALL"]
        lines += [re.sub(r"^((?:\d+,){16})", r"\1\n", row) for row in rows]
        self.sets = {"ROOT": x == 0, "TIP": x == 1, "TOP": z == z.max()}
        for name, mask in self.sets.items():
            lines += [f"*NSET,NSET={name}", *map(str, np.flatnonzero(mask) + 1)]
        far = [k for k, own in enumerate(self.elements, 1) if x[np.subtract(own, 1)].min() > 0.2]
        lines += ["*ELSET,ELSET=HALF", *map(str, far)]
        for name, own in (("UP", "TOP"), ("END", "TIP"))[: 2 - self.shell]:
            lines += [f"*SURFACE,NAME={name}", *(f"{k},S{face}" for k, face in self.faces(own))]
        section = f"*{'SHELL' if self.shell else 'SOLID'} SECTION,ELSET=EALL,MATERIAL=STEEL"
        super().__init__([*lines, *_STEEL, section, *["0.002"] * self.shell, *more])

    def faces(self, name):
        """Of that node set, as the manual of CalculiX numbers them."""
        if self.shell:
            return [(k, 1) for k in range(1, len(self.elements) + 1)]
        count = len(self.elements[0])
        faces = "123 142 243 341" if count in (4, 10) else "123 456 1254 2365 3146"
        faces = "1234 5876 1562 2673 3784 4851" if count in (8, 20) else faces
        return [
            (k, number)
            for k, own in enumerate(self.elements, 1)
            for number, face in enumerate(faces.split(), 1)
            if all(self.sets[name][own[int(corner) - 1] - 1] for corner in face)
        ]

    def answer(self, *loads, thermal=False, procedure=None):
        """At all nodes of the set NALL, for each time that CalculiX prints."""
        procedure = procedure or ["*HEAT TRANSFER,STEADY STATE" if thermal else "*STATIC"]
        step = [*procedure, *loads, "*NODE PRINT,NSET=NALL", "NT" if thermal else "U"]
        rows = re.findall(rf"(?m)^ +\d+{_NUMBER * (1 if thermal else 3)}", self._run("own", step))
        return np.array(rows, float).reshape(-1, len(self.places), *[3] * (not thermal)).squeeze()

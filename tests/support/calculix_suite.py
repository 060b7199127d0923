"""Holds `rirka` against CalculiX on a deck of its own test suite."""

import gzip
import io
import json
import logging
import os
import re
import subprocess
import tempfile
from contextlib import chdir, redirect_stderr, redirect_stdout
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import rirka
from rirka._cli import main as command
from rirka._io.formats.calculix.cards import real, with_includes
from rirka._io.formats.calculix.constraints import Constraints
from rirka._io.formats.calculix.deck import Deck

_NOT_LINEAR = re.compile(
    r"(?im)^\*(PLASTIC|HYPER|CONTACT PAIR|CREEP|USER MATERIAL|FLUID|CFD|GAP|DEFORMATION"
    r"|ELECTROMAG|RADIATE|NO ANALYSIS)|NLGEOM|NONLINEAR"
)
_CARD = re.compile(r"(?m)^(?=\*[A-Za-z])")
_STEADY = re.compile(r"(?i)\*(STATIC|HEAT TRANSFER.*STEADY)")
_ACTING = re.compile(r"(?i)\*(BOUNDARY|CLOAD|DLOAD|DSLOAD|CFLUX|DFLUX|FILM|TEMPERATURE)")
#: CalculiX prints seven digits. On a shell, a beam or a plane element it spreads a point load
#: unevenly through the thickness, which changes the dent under it.
_SOLID, _EXPANDED, _FREQUENCY = 1e-4, 1e-2, 1e-4
#: Its wedge of two degrees has chords, where a ring has arcs.
_WEDGE = 2 * (1 - np.cos(np.radians(1)))
_MODES, _ORDER = 12, 12
OUTCOMES = (
    "right",
    "noted",
    "wrong",
    "refused",
    "cyclic, refused by name",
    "not exported",
    "not linear",
    "not static",
)


class NotExported(Exception):
    pass


class Refused(Exception):
    pass


def decks_folder() -> Path | None:
    return Path(folder) if (folder := os.environ.get("RIRKA_DECKS")) else None


def _read(path: Path) -> str:
    packed = path.with_name(f"{path.name}.gz")
    data = gzip.decompress(packed.read_bytes()) if packed.exists() else path.read_bytes()
    return data.decode("latin-1")


def _without_values(card: str, column: int) -> str:
    """With zero for each prescribed displacement or temperature."""
    head, *lines = card.rstrip().split("\n")
    rows = [line.split(",") for line in lines if line.strip() and not line.startswith("**")]
    rows = [[*row[:column], "0.", *row[column + 1 :]] if row[column:] else row for row in rows]
    return "\n".join([head.partition(",")[0], *map(",".join, rows), ""])


@dataclass(frozen=True)
class Job:
    """A deck's model and the supports of its first step, without its loads."""

    model: str
    supports: str
    thermal: bool

    @classmethod
    def of(cls, text: str) -> "Job":
        before, step = [*re.split(r"(?im)^\*STEP.*\n", text), ""][:2]
        thermal, model, supports = "*HEAT TRANSFER" in step.upper(), [], []
        for card in _CARD.split(before):
            keyword = card.partition("\n")[0].upper()
            if keyword.startswith("*BOUNDARY"):
                supports.append(_without_values(card, 3))
            elif not keyword.startswith(("*INITIAL", "*DENSITY", "*SPECIFIC HEAT", "*SUBMODEL")):
                model.append(card)
            if keyword.startswith("*MATERIAL"):
                model.append("*DENSITY\n7.8e-9\n")
            if thermal and keyword.startswith("*CONDUCTIVITY"):
                # In any units, the diffusivity is then that of steel in millimetres.
                conductivity = real(Deck(card).cards[0].fields[0])
                model.append(f"*SPECIFIC HEAT\n{1e7 * conductivity:.6g}\n")
        for card in _CARD.split(step):
            if card.upper().startswith("*BOUNDARY"):
                supports.append(_without_values(card, 3))
            if card.upper().startswith("*FILM"):
                supports.append(_without_values(card, 2))
        if thermal or "*INITIAL" in before.upper():
            nodes = "".join(f"{node},0.\n" for node in Deck(before).places)
            model.append(f"*INITIAL CONDITIONS,TYPE=TEMPERATURE\n{nodes}")
        supports += re.findall(r"(?im)^\*SELECT CYCLIC.*\n", text)[:1]
        return cls("".join(model).rstrip() + "\n", "".join(supports), thermal)

    def run(self, name: str, procedure: str, rest: str = "", sets: str = "") -> str:
        """Returns what CalculiX has printed."""
        step = f"*STEP\n{procedure}\n{self.supports}{rest}*END STEP\n"
        Path(f"{name}.inp").write_text(self.model + sets + step, encoding="latin-1")
        subprocess.run(["ccx", name], capture_output=True, timeout=300, check=False)
        return Path(f"{name}.dat").read_text()

    def export(self) -> str:
        procedure = "*HEAT TRANSFER" if self.thermal else "*FREQUENCY"
        self.run("job", f"{procedure},SOLVER=MATRIXSTORAGE" + "\n0.5,2." * self.thermal)
        if not (Path("job.dof").exists() and Path("job.dof").stat().st_size):
            raise NotExported
        export = "job.con" if self.thermal else "job.sti"
        if not np.loadtxt(export, usecols=2).any():  # as for acoustics, which is posed as heat
            raise NotExported
        return export

    def frequencies(self) -> Any:
        """In hertz, with those of rigid-body modes."""
        count = min(_MODES, max(len(Path("job.dof").read_text().split()) // 3, 1))
        table = self.run("modes", f"*FREQUENCY\n{count}").split("P A R T I C I P A T I O N")[0]
        return np.array(re.findall(r"(?m)^ +\d+ +\S+ +\S+ +(\S+) +\S+$", table), float)

    def static(self, ports: list[str], unit_load: bool = True) -> Any:
        """At each port, under a unit load on the first, or under the step's own."""
        places = [tuple(map(int, port.split("."))) for port in ports]
        nodes = "".join(f"{node}\n" for node, _ in places)
        procedure, load, field = ("*STATIC", "CLOAD", "U")
        if self.thermal:
            procedure, load, field = ("*HEAT TRANSFER,STEADY STATE", "CFLUX", "NT")
        rest = f"*{load}\n{ports[0].replace('.', ',')},1.\n" * unit_load
        rest += f"*NODE PRINT,NSET=PORTS\n{field}\n"
        printed = self.run("static", procedure, rest, f"*NSET,NSET=PORTS\n{nodes}")
        rows = {
            int(row[0]): row
            for row in map(str.split, printed.split("\n"))
            if row[:1] and row[0].isdecimal()
        }
        return np.array([float(rows[node][1 if self.thermal else dof]) for node, dof in places])


def _rirka(*words: object) -> dict[str, Any]:
    printed, complaints = io.StringIO(), io.StringIO()
    with redirect_stdout(printed), redirect_stderr(complaints):
        status = command([*map(str, words), "--json"])
    if status == 2:
        raise Refused(complaints.getvalue().strip().rpartition("error: ")[2])
    return dict(json.loads(printed.getvalue()))


def _ports(job: Job, seed: int, count: int = 3) -> list[str]:
    """Some of the deck's own nodes, in a direction in which they are free."""
    deck = Deck(Path("job.inp").read_text(encoding="latin-1"))
    labels = (tuple(map(int, label.split("."))) for label in Path("job.dof").read_text().split())
    ties = Constraints(deck)
    places = {(node, dof or 11) for node, dof in labels} - ties.held
    free = sorted(at for at in places if at[0] in deck.places and at[0] not in ties.turned)
    if not free:
        raise NotExported
    chosen = np.random.default_rng(seed).permutation(free)[:count]
    return [f"{node}.{dof}" for node, dof in chosen]


def _faults(job: Job, seed: int) -> list[str]:
    export = job.export()
    facts, ports, faults = _rirka("info", export), _ports(job, seed), []
    free = facts.get("rigid_body_modes") or facts.get("insulated_bodies")
    words = ["--drive", ports[0], "--sense", ",".join(ports), "--threads", 1, "-o", "rom.mat"]
    if not (job.thermal or facts.get("lowest_frequencies_hz")):
        words += ["--rayleigh", "1,1e-6"]
    elif not job.thermal:
        ours, theirs = np.array(facts["lowest_frequencies_hz"]), job.frequencies()
        theirs = theirs[theirs > 1e-3 * ours[0]]
        count = min(len(ours), len(theirs), _MODES // 2)
        if not np.allclose(ours[:count], theirs[:count], _FREQUENCY, 0):
            faults.append(f"frequencies {ours[:count]} for {theirs[:count]}")
        words += ["--damping-ratio", f"0.02@{ours[0]},{10 * ours[0]}"]
    order = min(_ORDER + 2 * (free or 0), facts["states"])
    report = _rirka(
        "reduce", export, *words, "-r", order, "--keep-unstable" if free else "--match-dc"
    )
    if not report["converged"]:
        faults.append(report["message"])
    if not free:
        ours, theirs = rirka.load("rom.mat").transfer(0).real.ravel(), job.static(ports)
        if not abs(ours - theirs).max() <= _allowed() * abs(theirs).max():
            faults.append(f"at rest {ours} for {theirs} at {ports}")
    return faults


def _with_loads(text: str) -> tuple[str, str]:
    """Its first step, as it is and as an export."""
    job, cards = Job.of(text), _CARD.split(re.split(r"(?im)^\*END ?STEP", text)[0].rstrip() + "\n")
    if not any(map(_STEADY.match, cards)):
        return "not static", ""
    if not re.search(r"(?im)^\*DENSITY", text):
        cards = [
            card + "*DENSITY\n7.8e-9\n" * bool(re.match(r"(?i)\*MATERIAL", card)) for card in cards
        ]
    if job.thermal and not re.search(r"(?im)^\*SPECIFIC HEAT", text):
        cards = [
            card + "*SPECIFIC HEAT\n1e-6\n" * bool(re.match(r"(?i)\*MATERIAL", card))
            for card in cards
        ]
    first = next(k for k, card in enumerate(cards) if card.upper().startswith("*STEP"))
    model = Job(
        "".join(cards[:first]),
        "".join(own for own in cards[first + 1 :] if _ACTING.match(own)),
        job.thermal,
    )
    facts = _rirka("info", export := model.export())
    if facts.get("rigid_body_modes") or facts.get("insulated_bodies"):
        return "not static", ""
    ports = _ports(job, 0, 40)
    notes = _Notes()
    logging.getLogger("rirka").addFilter(notes)
    try:
        ours = rirka.load(export, loads=True, sense=ports).transfer(0).real.ravel()
    except rirka.RirkaError as refusal:
        raise Refused(str(refusal)) from None
    finally:
        logging.getLogger("rirka").removeFilter(notes)
    theirs = model.static(ports, unit_load=False)
    allowed = max(_allowed(), _WEDGE * ("CAX" in text.upper()))
    if abs(ours - theirs).max() <= allowed * abs(theirs).max():
        return "right", ""
    excuses = [
        note for note in notes if re.search("left out|not among|nonlinear|changes|fluid", note)
    ]
    return (
        "noted" if excuses else "wrong",
        f"{abs(ours - theirs).max() / abs(theirs).max():.2g} {excuses}",
    )


class _Notes(list[str]):
    def __call__(self, record: logging.LogRecord) -> bool:
        self.append(record.getMessage())
        return False


def _allowed() -> float:
    labels = Path("job.dof").read_text().split()
    return _EXPANDED if len(set(labels)) < len(labels) else _SOLID


def judged(name: str, seed: int = 0, loads: bool = False) -> tuple[str, str]:
    """One of the OUTCOMES, and the details. With `loads`, of those against its static answer."""
    folder = decks_folder() or Path()
    text = with_includes(_read(folder / f"{name}.inp"), lambda names: _read(folder / names[0]))
    if _NOT_LINEAR.search(text):
        return "not linear", ""
    with tempfile.TemporaryDirectory() as scratch, chdir(scratch):
        try:
            if loads:
                return _with_loads(text)
            faults = _faults(Job.of(text), seed)
        except NotExported:
            return "not exported", ""
        except Refused as refusal:
            cyclic = "*SELECT CYCLIC" in text.upper() and "cyclic symmetry" in str(refusal)
            return ("cyclic, refused by name", "") if cyclic else ("refused", str(refusal))
    return "wrong" if faults else "right", "; ".join(faults)

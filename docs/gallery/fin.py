"""A cooling fin in any wind, while the air warms up: one model for all film coefficients."""

import shutil
import subprocess
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import rirka

# The deck has a film of 25 W / (m^2 K). A second export, without it, shows what that adds.
deck = Path(shutil.copy(Path(__file__).parent.parent / "fin.inp", ".")).read_text()
Path("still.inp").write_text(deck.replace("0, 25\n", "0, 0\n"))
for job in ("fin", "still"):
    subprocess.run(["ccx", job], check=True, capture_output=True)
fin = rirka.load("fin.con", drive=["BASE:area"], ambient=True, sense=["BASE:area"])
still = rirka.load("still.con", drive=["BASE:area"], c_from_b=True)
more = rirka.Parameter("more", (0, 175), A=(fin.A - still.A) / 25)
result = rirka.reduce(rirka.ParametricSystem(fin, [more]), 6, match_dc=True, input_weights="equal")

t = np.linspace(0, 1200, 601)
u = np.c_[np.full(len(t), 2.0), np.interp(t, [500, 600], [20, 35])]  # 2 W, and the air
figure, ax = plt.subplots(
    layout="constrained", subplot_kw={"xlabel": "s", "ylabel": "°C at the base"}
)
for h in (25, 50, 200):
    rom = result.rom.at(more=h - 25)
    base = rom.simulate(t, u, x0=np.linalg.solve(-rom.A, rom.B @ [0, 20]))[:, 0]
    ax.plot(t, base, label=f"h = {h} W / (m² K)")
ax.legend()
figure.savefig("fin.png", dpi=80)
answer = base[-1]
print(f"In the strongest wind, the base ends at {answer:.2f} °C.")

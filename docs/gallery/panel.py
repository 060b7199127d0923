"""A blast of 1 kPa hits a shell that is clamped at one edge: how does it bend?"""

import shutil
import subprocess
from pathlib import Path

import numpy as np
import rirka
from bricks import draw

shutil.copy(Path(__file__).parent.parent / "panel.inp", ".")
subprocess.run(["ccx", "panel"], check=True, capture_output=True)
panel = rirka.load("panel.sti", drive=["EALL:pressure"], sense=["EDGE.3"], damping_ratio=0.02)
result = rirka.reduce(panel, 6, match_dc=True)

t = np.linspace(0, 0.05, 501)
edge = result.rom.simulate(t, 1000)[:, 0]
result.save_field("panel.xdmf", t, 1000)
figure, _ = draw(
    "panel.xdmf", edge.argmax(), "metres, at the first peak", magnified=0.04 / edge.max()
)
figure.savefig("panel.png", dpi=80)
answer = 1000 * result.rom.transfer(0).real.item()
print(f"The edge swings to {edge.max():.3g} m, and settles at {answer:.4g} m.")

"""A boom of three equal segments: one superelement, used three times."""

import numpy as np
import rirka
from bricks import export

export(
    "segment",
    "C3D8I",
    [np.linspace(0, 0.4, 21), np.linspace(0, 0.03, 3), np.linspace(0, 0.01, 3)],
    {"ALL": lambda x, y, z: True},
    {"ROOT": lambda x, y, z: x == 0, "TIP": lambda x, y, z: x == 0.4},
    """*MATERIAL, NAME=STEEL\n*ELASTIC\n2.1e11, 0.3\n*DENSITY\n7850.
*SOLID SECTION, ELSET=ALL, MATERIAL=STEEL
*STEP\n*FREQUENCY, SOLVER=MATRIXSTORAGE\n*END STEP
""",
)
full = rirka.load(
    "segment.sti", drive=["ROOT:rigid", "TIP:rigid"], c_from_b=True, rayleigh=(1, 2e-6)
)
part = rirka.superelement(full, band=(0, 2 * np.pi * 1000))


def boom(segment: rirka.System) -> rirka.System:
    ties = [("a.ROOT", "ground"), ("a.TIP", "b.ROOT"), ("b.TIP", "c.ROOT")]
    return rirka.join(dict.fromkeys("abc", segment), ties)


small = boom(part.rom)
omega = 2 * np.pi * np.geomspace(2, 1000, 150)
rirka.plot.response(boom(full), small, omega=omega).figure.savefig("boom.png", dpi=80)
answer = abs(small.poles()).min() / (2 * np.pi)
print(f"{small.order // 2} unknowns. The lowest mode has {answer:.3f} Hz.")

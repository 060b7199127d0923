"""A die on a substrate, on a cold plate: how hot does its hot spot get?"""

import numpy as np
import rirka
from bricks import draw, export

across = np.r_[-10, -7, np.arange(-5, 5.1, 0.5), 7, 10] * 1e-3
export(
    "package",
    "C3D8",
    [across, across, np.array([0, 0.5, 1, 1.15, 1.3]) * 1e-3],
    {
        "BOARD": lambda x, y, z: z < 1e-3,
        "CORE": lambda x, y, z: 1e-3 < x < 3e-3 and 0 < y < 2e-3 and z > 1.15e-3,
        "DIE": lambda x, y, z: max(abs(x), abs(y)) < 5e-3,
    },
    {"BOTTOM": lambda x, y, z: z == 0},
    """*MATERIAL, NAME=ALUMINA\n*CONDUCTIVITY\n24.\n*SPECIFIC HEAT\n800.\n*DENSITY\n3900.
*MATERIAL, NAME=SILICON\n*CONDUCTIVITY\n130.\n*SPECIFIC HEAT\n700.\n*DENSITY\n2330.
*SOLID SECTION, ELSET=BOARD, MATERIAL=ALUMINA
*SOLID SECTION, ELSET=DIE, MATERIAL=SILICON
*SOLID SECTION, ELSET=CORE, MATERIAL=SILICON
*INITIAL CONDITIONS, TYPE=TEMPERATURE\nNALL, 0.
*STEP\n*HEAT TRANSFER, SOLVER=MATRIXSTORAGE\n1., 1.\n*BOUNDARY\nBOTTOM, 11, 11\n*END STEP
""",
)
ports = ["CORE:volume", "DIE:volume"]
package = rirka.load("package.con", drive=ports, ambient=True, sense=ports)
result = rirka.reduce(package, 12, match_dc=True, input_weights="equal")

# The core wakes up with 8 W, beside 20 W in the rest of the die. The plate has 40 degrees.
t, u = np.linspace(0, 1, 101), [8, 20, 40]
idle = np.linalg.solve(-result.rom.A, result.rom.B @ [0, 20, 40])
result.save_field("package.xdmf", t, u, x0=idle)
figure, celsius = draw("package.xdmf", 100, "°C after 1 s")
figure.savefig("package.png", dpi=80)
answer = celsius.max()
print(f"The hot spot has {answer:.2f} °C.")

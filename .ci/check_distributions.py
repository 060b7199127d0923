"""The wheel must carry its licence notices, and the sdist every tracked file."""

import subprocess
import sys
import tarfile
import zipfile
from pathlib import Path

folder = Path(sys.argv[1])
with zipfile.ZipFile(next(folder.glob("*.whl"))) as wheel:
    in_wheel = {Path(name).name for name in wheel.namelist()}
with tarfile.open(next(folder.glob("*.tar.gz"))) as sdist:
    in_sdist = {name.partition("/")[2] for name in sdist.getnames()}

notices = {path.name for path in Path("docs/licenses").iterdir()}
tracked = set(subprocess.check_output(["git", "ls-files"], text=True).splitlines())
missing = ((notices | {"py.typed", "_core.pyi", "fmu_model.c"}) - in_wheel) | (tracked - in_sdist)
if missing:
    sys.exit(f"missing from the distributions: {sorted(missing)}")

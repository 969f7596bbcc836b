"""An installed Grantline has only what the wheel holds."""

import zipfile
from pathlib import Path

from hatchling.builders.wheel import WheelBuilder

ROOT = Path(__file__).resolve().parents[2]


def test_the_wheel_holds_the_migrations_and_every_data_file(tmp_path):
    (built,) = WheelBuilder(str(ROOT)).build(directory=str(tmp_path), versions=["standard"])
    with zipfile.ZipFile(built) as wheel:
        held = set(wheel.namelist())
    kinds = ("sql", "yaml", "html", "css", "js", "svg", "txt")
    data = {path.relative_to(ROOT).as_posix() for kind in kinds for path in ROOT.glob(f"app/**/*.{kind}")}
    migrations = {f"app/{path.relative_to(ROOT).as_posix()}" for path in ROOT.glob("migrations/**/*.py")}
    assert {"app/policy/compiler/presets/lino.yaml", "app/migrations/env.py"} <= data | migrations <= held
    assert {f"app/console/static/codemirror/{name}" for name in ("codemirror.js", "LICENSES.txt")} <= held
    assert "grantline_command.py" in held

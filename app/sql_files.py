"""SQL of more than a few lines has a name, and a file in the `sql/` folder of the package that runs it."""

from functools import cache
from importlib.resources import files


@cache
def read_sql(package: str, name: str) -> str:
    return files(package).joinpath("sql", f"{name}.sql").read_text("utf-8")

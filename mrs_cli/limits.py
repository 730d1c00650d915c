"""Sizes beyond which input is refused. Each is far above real use; docs/limits.md lists them."""

from mrs_cli.errors import MrsError

POINTS = 2**20
PEAKS = 50_000
FREE_PARAMETERS = 2_000
JOINT_PARAMETERS = 4_000
EXPRESSION_DEPTH = 50
YAML_BYTES = 2**25
YAML_DEPTH = 50
YAML_ALIAS_NODES = 2_000_000


def check_limit(count: float, limit: int, what: str) -> None:
    if count > limit:
        raise MrsError(f"{count:,.0f} {what} exceed the limit of {limit:,}")

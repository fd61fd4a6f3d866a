"""For the commands that take either a config or a table."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from bayeskrig.study.configured import Configured
    from blackbox import Domain


def is_config(source: Path) -> bool:
    return source.suffix.lower() == ".toml"


@contextmanager
def opened(
    source: Path, flags: Mapping[str, Any], domain: "Domain | None"
) -> Iterator["Configured"]:
    """A table stands for a config that names it and says nothing else."""
    from bayeskrig.io.config import Config, using_config
    from bayeskrig.options.spelling import spelt_as_flags
    from bayeskrig.study.configured import Configured

    if is_config(source):
        with using_config(source) as config:
            yield Configured(config, source, flags, domain)
    else:
        config = Config.model_validate({"observations": {"path": str(source)}})
        with spelt_as_flags():
            yield Configured(config, None, flags, domain)

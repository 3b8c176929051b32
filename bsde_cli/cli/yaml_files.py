"""Read a configuration file, so that each value is what its writer typed."""

import re
from collections.abc import Sequence
from functools import lru_cache
from pathlib import Path
from typing import Any, ClassVar, NamedTuple

import yaml
from hydra.core.config_search_path import ConfigSearchPath
from hydra.core.object_type import ObjectType
from hydra.plugins.config_source import ConfigResult, ConfigSource
from hydra.plugins.search_path_plugin import SearchPathPlugin
from omegaconf import OmegaConf
from omegaconf.errors import OmegaConfBaseException

from bsde_cli.inputs.textfiles import read_text
from bsde_cli.inputs.yaml_text import not_valid
from bsde_cli.support.errors import InputError

# The keys that hold the names of assets. A saved run keeps some under `file_notes`.
_NAME_KEYS = ("dynamics.names", "dynamics.file_notes.labels")
_TEXT, _NULL, _INTEGER, _FLOAT = (f"tag:yaml.org,2002:{e}" for e in ("str", "null", "int", "float"))


class Document(NamedTuple):
    package: str | None  # as its header gives it
    content: Any


def document(folder: Path, name: str) -> Document:
    path = _path(folder, name)
    return _parsed(path, read_text(path), ".".join(Path(name).parent.parts))


def _path(folder: Path | str, name: str) -> Path:
    return Path(folder, f"{name.removesuffix('.yaml')}.yaml")


@lru_cache(maxsize=256)
def _parsed(path: Path, text: str, group: str) -> Document:
    header = re.search(r"^ *# *@package +(\S+)", text, re.MULTILINE)
    package = (header[1] if header else group).removeprefix("_global_").lstrip(".")
    try:
        root = yaml.compose(text, yaml.SafeLoader)
        if path.parent.name == "experiment" and not header:
            raise InputError(f"{path}: an experiment must begin with `# @package _global_`")
        if root is None or root.tag == _NULL:
            return Document(header and header[1], {})
        if not isinstance(root, yaml.CollectionNode if package else yaml.MappingNode):
            raise _refusal(path, root, "must hold lines of the form `key: value`")
        _check(path, root, package)
        content = OmegaConf.to_container(OmegaConf.create(yaml.serialize(root)))
    except RecursionError:
        raise InputError(f"{path}: a list or mapping contains itself") from None
    except yaml.YAMLError as error:
        raise not_valid(path, error) from None
    except InputError:
        raise
    except (OmegaConfBaseException, ValueError, IndexError) as error:
        raise InputError(f"{path}: {str(error).splitlines()[0]}") from None
    return Document(header and header[1], content)


def _refusal(path: Path, node: yaml.Node, reason: str) -> InputError:
    return InputError(f"{path}, line {node.start_mark.line + 1}: {reason}")


def _check(path: Path, node: yaml.Node, key: str) -> None:
    """Keep names as text, and refuse what YAML would misread: 0100 is octal, and 1:30 base 60."""
    if isinstance(node, yaml.MappingNode):
        seen = set()
        for name, value in node.value:
            inner = key if name.value == "<<" else f"{key}.{name.value}".lstrip(".")
            if inner in seen:
                raise _refusal(path, name, f"{inner} is given twice")
            seen.add(inner)
            if value.tag != _NULL and inner != "hydra":  # `names: null` is unlike `names: [null]`.
                _check(path, value, inner)
    elif isinstance(node, yaml.SequenceNode):
        for item in node.value:
            _check(path, item, key)
    elif key in _NAME_KEYS:
        node.tag, node.style = _TEXT, "'"
    elif node.tag in (_INTEGER, _FLOAT) and re.fullmatch(r"[+-]?0[0-7_]+|.*:.*", node.value):
        number, is_octal = yaml.safe_load(node.value), ":" not in node.value
        if not is_octal or number != int(node.value):
            advice = "leave out the leading zero" if is_octal else "write a plain number"
            fault = f"{node.value} would be read as {number}; {advice}, or quote it if it is text"
            raise _refusal(path, node, f"{key}: {fault}")


class JobFiles(ConfigSource):
    """Shows Hydra only what is Hydra's in each file: its `defaults` and any `hydra` section."""

    @staticmethod
    def scheme() -> str:
        return "job"

    def load_config(self, config_path: str) -> ConfigResult:
        package, content = document(Path(self.path), config_path)
        if not config_path.startswith("hydra/"):
            content = {key: content[key] for key in ("defaults", "hydra") if key in content}
        header: Any = {"package": package}
        return ConfigResult(self.provider, self.full_path(), OmegaConf.create(content), header)

    def available(self) -> bool:
        return Path(self.path).is_dir()

    def is_group(self, config_path: str) -> bool:
        """A folder without YAML files, such as a run's plots, is not a group."""
        return not config_path or any(Path(self.path, config_path).rglob("*.yaml"))

    def is_config(self, config_path: str) -> bool:
        return _path(self.path, config_path).is_file()

    def list(self, config_path: str, results_filter: ObjectType | None) -> list[str]:
        found = {ObjectType.CONFIG: "*.yaml", ObjectType.GROUP: "*/"}.get(results_filter, "*")  # type: ignore[arg-type]
        return sorted(each.stem for each in Path(self.path, config_path).glob(found))


class JobFolders(SearchPathPlugin):
    """Hydra makes this itself, so the folders are given to the class."""

    folders: ClassVar[Sequence[Path]] = ()

    def manipulate_search_path(self, search_path: ConfigSearchPath) -> None:
        for folder in self.folders:
            search_path.append("bsde-run", f"job://{folder}")

"""Read a configuration file for Hydra, so that each value is what its writer typed."""

import re
from pathlib import Path
from typing import Any

import yaml
from hydra._internal.core_plugins import file_config_source
from hydra.plugins.config_source import ConfigResult
from omegaconf import DictConfig, ListConfig, OmegaConf
from omegaconf._utils import get_yaml_loader
from omegaconf.errors import OmegaConfBaseException

from bsde_cli.cli.scalars import NAME_KEYS, misreading, needs_quotes_as_name
from bsde_cli.inputs.textfiles import read_text
from bsde_cli.inputs.yaml_text import not_valid
from bsde_cli.support.errors import InputError

_TEXT, _NULL, _INTEGER, _FLOAT = (
    f"tag:yaml.org,2002:{name}" for name in ("str", "null", "int", "float")
)


class FileConfigSource(file_config_source.FileConfigSource):
    """Replaces Hydra's reader, which fails on UTF-16, and misses `# @package` behind a byte-order
    mark, another comment or `---`.

    The class keeps the name of its base, because Hydra refuses another for the same scheme.
    """

    def is_group(self, config_path: str) -> bool:
        """A folder without YAML files, such as a run's plots, is not a group."""
        folder = Path(self.path) / config_path
        return folder.is_dir() and (not config_path or any(folder.rglob("*.yaml")))

    def load_config(self, config_path: str) -> ConfigResult:
        path = Path(self.path) / self._normalize_file_name(config_path)
        if not path.exists():
            return super().load_config(config_path)
        text = read_text(path)
        package_line = "\n".join(re.findall(r"^ *# *@package .*", text, re.MULTILINE))
        header = self._get_header_dict(package_line)
        package = header["package"] or ".".join(Path(config_path).parent.parts)
        config = _Document(path, text).read(package.removeprefix("_global_").lstrip("."))
        if path.parent.name == "experiment" and not package_line:
            raise InputError(f"{path}: an experiment must begin with `# @package _global_`")
        return ConfigResult(self.provider, f"{self.scheme()}://{self.path}", config, header)


class _Document:
    """One YAML file. Its tree is checked before it becomes values, while the text is at hand."""

    def __init__(self, path: Path, text: str) -> None:
        self._path, self._text = path, text

    def read(self, package: str) -> DictConfig | ListConfig:
        """`package` is the dotted key under which the file's keys stand."""
        try:
            self._loader = get_yaml_loader()(self._text)
            root = self._loader.get_single_node()
            if root is None or root.tag == _NULL:
                return OmegaConf.create({})
            is_list_under_a_key = package and isinstance(root, yaml.SequenceNode)
            if not (isinstance(root, yaml.MappingNode) or is_list_under_a_key):
                raise self._refusal(root, "must hold lines of the form `key: value`")
            self._check(root, package)
            content: dict[Any, Any] | list[Any] = self._loader.construct_document(root)
            return OmegaConf.create(content)
        except OmegaConfBaseException as error:
            raise InputError(f"{self._path}: {str(error).splitlines()[0]}") from None
        except RecursionError:
            raise InputError(f"{self._path}: a list or mapping contains itself") from None
        except yaml.YAMLError as error:
            raise not_valid(self._path, error) from None

    def _check(self, node: Any, key: str) -> None:
        if key == "hydra" or key.startswith("hydra."):
            return
        if isinstance(node, yaml.MappingNode):
            self._check_mapping(node, key)
        elif isinstance(node, yaml.SequenceNode):
            for item in node.value:
                self._check(item, key)
        elif key in NAME_KEYS:
            if needs_quotes_as_name(node.value, self._number(node)):
                node.tag = _TEXT
        elif fault := misreading(node.value, self._number(node)):
            raise self._refusal(node, f"{key}: {fault}")

    def _check_mapping(self, node: Any, parent: str) -> None:
        seen = set()
        for name, value in node.value:
            if name.value == "<<":  # YAML's way to include the keys of another mapping
                self._check(value, parent)
                continue
            key = f"{parent}.{name.value}".lstrip(".")
            if key in seen:
                raise self._refusal(name, f"{key} is given twice")
            seen.add(key)
            if value.tag != _NULL:  # `names: null` means no names, unlike `names: [null]`
                self._check(value, key)

    def _number(self, node: Any) -> object:
        """The number that YAML reads a scalar as, or None if it reads something else."""
        try:
            if node.tag == _INTEGER:
                return self._loader.construct_yaml_int(node)
            return self._loader.construct_yaml_float(node) if node.tag == _FLOAT else None
        except (ValueError, IndexError):
            raise self._refusal(node, f"cannot read {node.value!r} as a number") from None

    def _refusal(self, node: Any, reason: str) -> InputError:
        return InputError(f"{self._path}, line {node.start_mark.line + 1}: {reason}")

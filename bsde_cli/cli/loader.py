"""Hydra's merging of files and overrides, with a record of where each key was set.

Sweepers and launchers compose their jobs through the same loader, so its rules hold for them too.
"""

from collections.abc import Mapping
from contextlib import suppress
from itertools import takewhile
from typing import Any, NamedTuple

from hydra._internal.config_loader_impl import ConfigLoaderImpl
from hydra._internal.config_repository import CachingConfigRepository, IConfigRepository
from hydra.core.default_element import ResultDefault
from hydra.core.override_parser.types import Override
from hydra.errors import ConfigCompositionException, HydraException
from hydra.plugins.config_source import ConfigResult
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf, flag_override, open_dict
from omegaconf.errors import OmegaConfBaseException

from bsde_cli.cli.budget import Budget
from bsde_cli.cli.file_defaults import let_defaults_yield_to_files
from bsde_cli.cli.hydra_errors import explain
from bsde_cli.cli.origins import CONF, SAVED_RUN, Origin, Origins, holds_defaults, nested
from bsde_cli.cli.process import allow_imports_from
from bsde_cli.cli.saved_job import layer_of, make_way
from bsde_cli.cli.shapes import make_room, make_room_for_keys, refuse_bad_indices
from bsde_cli.cli.switched_options import fit_to_option
from bsde_cli.support.errors import InputError

_ONLY_FOR_TRAINING = (
    *("method", "step", "start", "time_steps", "dtype"),
    *("network", "training", "evaluation", "details"),
)


class Notes(NamedTuple):
    remarks: list[str]  # on input that was dropped
    defaults: list[str]  # the dotted keys that the user did not set
    dropped: list[str]  # those of an experiment that the chosen options lack


class Loader(ConfigLoaderImpl):
    """Adds our rules to Hydra's loader. `notes_of` tells what they did to a job."""

    def load_configuration(
        self,
        config_name: str | None,
        overrides: list[str],
        run_mode: RunMode,
        from_shell: bool = True,
        validate_sweep_overrides: bool = True,
    ) -> DictConfig:
        self._origins, self._budget = Origins(), Budget()
        self._picked: set[str] = set()  # the groups whose option is the user's choice
        self._chosen: dict[str, str] = {}
        try:
            config = super().load_configuration(
                config_name, overrides, run_mode, from_shell, validate_sweep_overrides
            )
        except InputError:
            raise
        except (HydraException, ValueError) as error:  # a malformed `defaults` gives the latter
            raise ConfigCompositionException(explain(error, self._chosen)) from None
        if run_mode == RunMode.RUN and self._is_quoted_without_a_model(config):
            overrides = [*overrides, "dynamics=local_volatility"]
            return self.load_configuration(config_name, overrides, run_mode, from_shell)
        self._budget.settle(config)
        runtime = config.hydra.runtime
        # A launcher may call this in a process that has not yet seen the user's folders.
        allow_imports_from(each.path for each in runtime.config_sources if each.schema == "file")
        remarks = []
        for group, option in self._typed_options.items():
            remarks += fit_to_option(config, group, option, self._origins, self._keys_of)
        let_defaults_yield_to_files(config, self._origins)
        if config.get("train") is False:
            typed = (*self._typed_options, *self._typed_values)
            if unused := [key for key in typed if key.partition(".")[0] in _ONLY_FOR_TRAINING]:
                remarks.append(f"train=false ignores {', '.join(unused)}.")
        defaults = [key for key in self._origins if self._origins.is_default(key)]
        with open_dict(runtime):
            runtime.notes = Notes(remarks, defaults, self._origins.dropped)._asdict()
        return config

    def _is_quoted_without_a_model(self, config: DictConfig) -> bool:
        """A volatility that is set beside the quotes picks Black and Scholes's model."""
        origins = self._origins
        if "dynamics" in self._picked or not origins.is_default("dynamics._target_"):
            return False
        if OmegaConf.select(config, "dynamics.quotes", throw_on_resolution_failure=False) is None:
            return False
        own = (origins.get(f"dynamics.{key}") for key in ("volatility", "scheme"))
        return not any(e and e.file in (None, origins["dynamics.quotes"].file) for e in own)

    def _parse_overrides_and_create_caching_repo(
        self, config_name: str | None, overrides: list[str]
    ) -> tuple[list[Override], CachingConfigRepository]:
        """Sort the overrides as Hydra does, into those that pick an option and those of a value."""
        parsed, repo = super()._parse_overrides_and_create_caching_repo(config_name, overrides)
        self._typed_options: dict[str, Any] = {}
        self._typed_values: dict[str, Any] = {}
        for each in parsed:
            key = each.key_or_group
            if each.is_sweep_override() or each.is_delete() or key.startswith("hydra."):
                continue
            value = each.value()
            if not repo.group_exists(key) or (isinstance(value, dict) and key != "experiment"):
                self._typed_values[key] = value
            elif _names_options(value):
                self._typed_options[key] = value
            else:
                options = repo.get_group_options(key)
                listed = ", ".join(options) if len(options) < 12 else "the options in --help"
                raise InputError(f"{key}: must be one of {listed} (got {each.get_value_string()})")
        return parsed, repo

    def _compose_config_from_defaults_list(
        self, defaults: list[ResultDefault], repo: IConfigRepository
    ) -> DictConfig:
        """Merge the files. Hydra applies the overrides to the result."""
        hydras = list(takewhile(lambda each: str(each.config_path).startswith("hydra/"), defaults))
        config = super()._compose_config_from_defaults_list(hydras, repo)
        files = {
            str(each.config_path): self._load_single_config(each, repo)
            for each in defaults[len(hydras) :]
        }
        self._picked = {*self._typed_options}
        for name, loaded in files.items():
            if not holds_defaults(name, loaded.path):
                groups = (str(getattr(each, "group", "")) for each in loaded.defaults_list or ())
                self._picked |= {name.rpartition("/")[0], *(each.strip("/") for each in groups)}
        with flag_override(config, "no_deepcopy_set_nodes", True):
            warm_start = self._warm_start(files)
            # A run's job goes between our files and the user's.
            ours = [name for name in files if warm_start and holds_defaults(name, files[name].path)]
            for name in ours:
                self._merge_file(config, name, files.pop(name))
            if warm_start:
                self._merge_run(config, warm_start)
            for name, loaded in files.items():
                self._merge_file(config, name, loaded)
        for key, value in self._typed_values.items():
            self._origins.note_override(key, value)
            self._budget.note(nested(key, value), is_ours=False)
            make_room(config, key, value)
        refuse_bad_indices(config, self._typed_values)
        return config

    def _warm_start(self, files: Mapping[str, ConfigResult]) -> Any:
        """The directory that the command line or else the last file names."""
        named = [dict(each.config.items_ex(resolve=False)) for each in files.values()]  # type: ignore[attr-defined]
        named.append(self._typed_values)
        return next((each["warm_start"] for each in named[::-1] if "warm_start" in each), None)

    def _merge_run(self, config: DictConfig, directory: Any) -> None:
        allow_imports_from(
            each.path for each in self.repository.get_sources() if each.scheme() == "file"
        )
        layer = layer_of(directory, self._typed_values)
        make_way(config, layer, self._picked)
        del layer["warm_start"]
        assumed = layer.pop("assumed", ())
        self._origins.note_file(SAVED_RUN, "", layer)
        self._origins.update(dict.fromkeys(assumed, Origin(SAVED_RUN, is_default=True)))
        make_room_for_keys(config, layer)
        config.merge_with(layer)

    def _merge_file(self, config: DictConfig, file: str, loaded: ConfigResult) -> None:
        group, _, option = file.rpartition("/")
        self._chosen[group] = option
        content: Any = OmegaConf.to_container(loaded.config)
        self._origins.note_file(file, loaded.path, content)
        self._budget.note(content, is_ours=loaded.path == f"file://{CONF}")
        make_room_for_keys(config, content)
        try:
            config.merge_with(loaded.config)
        except OmegaConfBaseException as error:
            raise InputError(f"{file}: {error.full_key}: {str(error).splitlines()[0]}") from None

    def _keys_of(self, group: str) -> set[str]:
        """The keys that any option of a group lists."""
        keys: set[str] = set()
        for option in self.repository.get_group_options(group):
            with suppress(InputError):  # a broken file matters only when it is chosen
                loaded: Any = self.repository.load_config(f"{group}/{option}")
                is_global = loaded.header["package"] == "_global_"
                keys.update(loaded.config.get(group, ()) if is_global else loaded.config)
        return keys


def notes_of(hydra: Any) -> Notes:
    """The loader keeps them in the job's `hydra` section, which reaches any launcher."""
    runtime: Any = OmegaConf.to_container(hydra.runtime)
    return Notes(**runtime["notes"])


def _names_options(value: object) -> bool:
    """Hydra takes a list of options too, and merges them."""
    return all(isinstance(each, str) for each in (value if isinstance(value, list) else [value]))

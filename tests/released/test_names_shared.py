"""The checks that the programs of all releases share. This file holds no test of its own."""

import helpers
import yaml

import bsde_cli
from bsde_cli.cli.composition import Composer, checked_job


def exported_among(namespace):
    """The names of `bsde_cli.__all__` that a program has imported."""
    imported = {name for name, each in namespace.items() if getattr(bsde_cli, name, 0) is each}
    return imported & set(bsde_cli.__all__)


def assert_options_give_jobs(group, options):
    composer = Composer()
    for option in options.split():
        config = composer.compose([f"{group}={option}"])
        assert config.hydra.runtime.choices[group] == option
        assert checked_job(config).plots


def assert_takes(part, **arguments):
    """The class accepts these keyword arguments, and keeps each under its own name."""
    built = part(**arguments)
    for name, given in arguments.items():
        assert getattr(built, name) == given, name
    return built


def job_of(overrides):
    """A job on real data must now state the numbers that were only examples."""
    return helpers.job_of(overrides.split())


def assert_keys_reach_the_job(choices, keys):
    """`choices` picks the files. Each of the `keys` must then reach the job under its own name."""
    job = job_of(f"{choices} {keys} plots=false resume=null")
    problem, found = job.problem, job.plan.plain()
    for name in ("dynamics", "payoff", "generator"):
        part = getattr(problem, name)
        found[name] = part.plain() | {"_target_": f"bsde_cli.{type(part).__name__}"}
    found["start"] = problem.start.plain() if problem.start else {"kind": "fixed"}
    for override in keys.split():
        key, text = override.split("=")
        value = found
        for name in key.split("."):
            value = value[name]
        if isinstance(given := yaml.safe_load(text.replace(":", ": ")), dict):
            value = {name: value[name] for name in given}
        assert value == given, key

"""Assets that have names, and a table to take their figures from."""

from collections.abc import Sequence
from numbers import Integral
from typing import Annotated, Any, ClassVar

from pydantic import PlainValidator, field_validator

from bsde_cli.inputs.source import GivenFile, names_a_file
from bsde_cli.spec.dynamics.built_in import BuiltIn
from bsde_cli.support.errors import InputError
from bsde_cli.units.numbers import PerAsset


def as_names(given: object) -> tuple[str, ...]:
    items = [given] if isinstance(given, str) else given
    if not (isinstance(items, list | tuple) and items):
        raise InputError("dynamics.names: must be a list, with a name for each asset")
    names: dict[str, str] = {}
    for each in items:
        if isinstance(each, bool) or not isinstance(each, str | Integral) or not str(each).strip():
            raise InputError(
                f"dynamics.names: each must be text, in quotes if need be (got {each!r})"
            )
        if (name := str(each).strip()).lower() in names:
            raise InputError(f"dynamics.names: {name} is there twice")
        names[name.lower()] = name
    return tuple(names.values())


class Named(BuiltIn):
    """`BlackScholes` describes the fields."""

    file_fields: ClassVar[tuple[str, ...]] = (
        "correlation",
        "table",
        "payouts",
        "quotes",
        "surface",
    )

    spot: PerAsset | None = None  # type: ignore[assignment]
    names: Annotated[Sequence[str], PlainValidator(as_names)] | None = None
    table: GivenFile | None = None

    @field_validator("table")
    @classmethod
    def _is_a_file(cls, given: Any) -> Any:
        if given is not None and not names_a_file(given):
            raise InputError("dynamics.table: must name a file with a row for each asset")
        return given

    def _required(self) -> dict[str, str]:
        """The fields that only a file may leave open, with what else a refusal says."""
        return {"spot": "and must be a number, or a list of numbers"}

    def _check_together(self) -> None:
        for name, more in self._required().items():
            if getattr(self, name) is None:
                raise InputError(f"dynamics.{name} is required, {more}")
        super()._check_together()

    def asset_names(self) -> Sequence[str] | None:
        return self.names

    def _counts(self) -> dict[str, int]:
        names = self.asset_names()
        return super()._counts() | ({"names": len(names)} if names else {})

"""Tell a user's classes from this package's."""


def is_built_in(part: object) -> bool:
    return _is_ours(type(part))


def _is_ours(kind: type) -> bool:
    return kind.__module__.startswith("bsde_cli.")


def overridden(part: object, *names: str) -> list[str]:
    """Those of the methods `names` that a user's class defines for this part."""
    own = [vars(kind) for kind in type(part).__mro__ if not _is_ours(kind)]
    return [name for name in names if any(name in members for members in own)]

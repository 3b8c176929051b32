"""Tell a user's classes from this package's."""


def is_built_in(part: object) -> bool:
    return is_our_class(type(part))


def is_our_class(kind: type) -> bool:
    return kind.__module__.startswith("bsde_cli.")


def overridden(part: object, *names: str) -> list[str]:
    """Those of the methods `names` that a user's class defines for this part."""
    own = [vars(kind) for kind in type(part).__mro__ if not is_our_class(kind)]
    return [name for name in names if any(name in members for members in own)]

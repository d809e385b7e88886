"""What the tracker assumes of COCO's classes. Any other class is a kind of its own."""

PETS = frozenset({"cat", "dog"})
LIVING = PETS | {"person"}
_CONFUSED = (frozenset({"car", "truck", "bus"}), frozenset({"bicycle", "motorcycle"}), PETS)


def are_alike(label: str, other: str) -> bool:
    """Whether detectors give one object both names."""
    return label == other or any(label in kind and other in kind for kind in _CONFUSED)

"""What the operands of an operation have to share."""

from collections.abc import Sequence

from graded.fields.base import Field
from graded.spaces import GradedSpace


def same_field(one: Field, other: Field) -> bool:
    # A field of the user's need not define equality.
    return one == other or (type(one), vars(one)) == (type(other), vars(other))


def common_field(fields: Sequence[Field], action: str) -> Field:
    first = fields[0]
    for other in fields[1:]:
        if not same_field(first, other):
            raise TypeError(f"mixed fields: cannot {action} operators over {first} and {other}")
    return first


def require_same(one: GradedSpace, other: GradedSpace, complaint: str) -> None:
    if one == other:
        return
    mine, theirs = one._occupied(), other._occupied()
    if (one._keys is None) != (other._keys is None):
        cause = "only one of them has keys of its own"
    elif one.dimension == other.dimension and one.keys != other.keys:
        pair = next(pair for pair in zip(one.keys, other.keys, strict=True) if pair[0] != pair[1])
        cause = "one has the key {!r} where the other has {!r}".format(*pair)
    elif dict(mine) == dict(theirs):
        cause = "they order their grades differently, as a space and its dual do"
    elif [(g, len(i)) for g, i in mine] == [(g, len(i)) for g, i in theirs]:
        cause = "their grades hold different coordinates"
    else:
        cause = f"{one!r:.200} and {other!r:.200}"
    raise ValueError(f"{complaint}: {cause}")

"""Notes say what a result assumed. A few of them could change the decision."""


class Caveat(str):
    """A note that could change the decision, such as that the data may have been misread.

    A short answer shows its first three caveats, and no other note.
    """

    __slots__ = ()

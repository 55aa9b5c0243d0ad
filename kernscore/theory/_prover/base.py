"""What gives verdicts for one case and one dimension."""

from typing import NamedTuple

from kernscore.theory._geometry.regions import Region
from kernscore.theory.verdict import Verdict


class Suggestion(NamedTuple):
    """A change under which a property would hold."""

    text: str
    #: Whether it works whatever the parameters and the dimension.
    general: bool = True


class Prover:
    """Gives verdicts, by name."""

    #: Whether a failure may vanish when two numbers happen to be equal, as factors may be.
    compares_values = False

    def verdict(self, name: str) -> Verdict:
        verdict: Verdict = getattr(self, name)
        return verdict

    def cures(self, name: str) -> list[Suggestion]:
        """Those that work here, the best first, whether or not one is needed."""
        return []

    def holds_in_general(self, name: str) -> bool:
        """Whether it holds by a proof that makes no use of the parameters or the dimension."""
        return False

    def is_void(self) -> bool:
        """Whether no distribution at all is in the scope of its verdicts."""
        return False

    def is_plain(self) -> bool:
        """Whether the verdicts depend on the parameters only through their order."""
        return False

    def regions(self) -> list[Region]:
        """Every set that the proofs may compare."""
        return []
